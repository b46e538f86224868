import { s3Transport } from "../../client/node/s3-transport.ts";
import { messageOf, TransferError } from "../../lib/transfer-error.ts";
import { bucketUrl, checkBucket } from "../../s3/address.ts";
import { S3Client } from "../../s3/client.ts";
import { VERSION } from "../define-command.ts";
import { configuredBucket } from "./settings.ts";

/** Opens something in a bucket. Whatever goes wrong becomes one line, which starts with `action`. */
export async function connect<T>(name: string, action: string, open: (client: S3Client) => Promise<T>): Promise<T> {
  try {
    const bucket = configuredBucket(name);
    checkBucket(bucket);
    return await open(new S3Client(bucket, s3Transport(bucketUrl(bucket), `pipedrop/${VERSION}`)));
  } catch (error) {
    // What a client would be told leaves out the reason.
    const cause = error instanceof TransferError ? error.cause ?? error : error;
    throw new Error(`${action}: ${messageOf(cause).replace(/^[A-Z](?![A-Z\d])/, (first) => first.toLowerCase())}`);
  }
}
