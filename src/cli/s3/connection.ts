import { createHash } from "node:crypto";
import { NodeHttpClient } from "../../client/node/http-client.ts";
import { TransientError } from "../../http/client.ts";
import { chunksOf } from "../../lib/stages.ts";
import { messageOf, TransferError } from "../../lib/transfer-error.ts";
import { bucketUrl, checkBucket } from "../../s3/address.ts";
import { S3Client } from "../../s3/client.ts";
import type { Transport } from "../../s3/transport.ts";
import { reasonOf } from "../../system/io/system-error.ts";
import { VERSION } from "../define-command.ts";
import { fileText } from "../values.ts";
import { configuredBucket } from "./settings.ts";

/** Opens something in a bucket. Whatever goes wrong becomes one line, which starts with `action`. */
export async function connect<T>(name: string, action: string, open: (client: S3Client) => Promise<T>): Promise<T> {
  try {
    const bucket = configuredBucket(name);
    checkBucket(bucket);
    return await open(new S3Client(bucket, s3Transport(bucketUrl(bucket), bucket.caBundle)));
  } catch (error) {
    // A TransferError's message is meant for clients and hides the reason, which is in its cause.
    const cause = error instanceof TransferError ? error.cause ?? error : error;
    throw new Error(`${action}: ${messageOf(cause).replace(/^[A-Z](?![A-Z\d])/, (first) => first.toLowerCase())}`);
  }
}

/** Reaches S3 with the client of `get` and `put`, which uses the environment's proxy and does not copy parts. */
function s3Transport(link: URL, caBundle?: string): Transport {
  // Amazon's tools, too, read the file only for HTTPS.
  const authorities = caBundle && link.protocol === "https:" ? fileText(caBundle) : undefined;
  if (authorities?.includes("CERTIFICATE-----") === false) throw new Error(`"${caBundle}" holds no certificate in PEM`);
  const advice = caBundle ? `only the authorities in "${caBundle}" are` : "name its authority's file in AWS_CA_BUNDLE";
  const client = new NodeHttpClient({
    link,
    userAgent: `pipedrop/${VERSION}`,
    dialing: { trust: { authorities, advice } },
  });
  return {
    send({ headers, body, ...request }) {
      const content = body && { body: chunksOf(body), headers: { ...headers, "content-length": String(body.length) } };
      return client.request({ ...request, headers, ...content, keepsRedirect: true }).catch((error) => {
        // Only the cause is passed on, since the caller's message already names the host.
        throw error instanceof TransientError && error.cause ? new Error(reasonOf(error.cause)) : error;
      });
    },
    sha256: (bytes) => createHash("sha256").update(bytes).digest("hex"),
    md5: (bytes) => createHash("md5").update(bytes).digest("base64"),
  };
}
