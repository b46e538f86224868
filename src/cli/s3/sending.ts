import { TransferError } from "../../lib/transfer-error.ts";
import { objectSource } from "../../objects/source.ts";
import { checkReadable } from "../../s3/checks.ts";
import { s3Service } from "../../s3/s3-service.ts";
import type { Source } from "../../transfer/source.ts";
import { UsageError } from "../flags.ts";
import { connect } from "./connection.ts";
import { objectLocation, spell } from "./location.ts";

/** Checks the operands of `send s3://BUCKET/KEY`, and gives the function that opens the object. */
export function bucketObject(
  operands: string[],
  { archive, exclude }: { archive?: unknown; exclude?: unknown },
): () => Promise<{ source: Source }> {
  if (operands.length > 1 || archive || exclude) {
    throw new UsageError("An object in a bucket is sent by itself: with no other path, --archive or --exclude");
  }
  const location = objectLocation(operands[0]!);
  return () =>
    connect(location.bucket, `Cannot send "${spell(location)}"`, async (client) => {
      await checkReadable(client, location.key);
      const source = await objectSource(s3Service(client), location.key).catch((error) => {
        const isNoFile = error instanceof TransferError && error.status === 404;
        throw isNoFile ? new Error("it is a folder, or it is still being uploaded") : error;
      });
      return { source };
    });
}
