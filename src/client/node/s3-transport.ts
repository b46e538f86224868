import { createHash } from "node:crypto";
import { TransientError } from "../../http/client.ts";
import { chunksOf } from "../../lib/stages.ts";
import type { Transport } from "../../s3/transport.ts";
import { reasonOf } from "../../system/io/system-error.ts";
import { NodeHttpClient } from "./http-client.ts";

/** Reaches S3 as `get` and `put` reach a link: through the proxy that the environment names, and with no part copied. */
export function s3Transport(bucket: URL, userAgent: string): Transport {
  const client = new NodeHttpClient({ link: bucket, userAgent });
  return {
    send({ headers, body, ...request }) {
      const content = body && { body: chunksOf(body), headers: { ...headers, "content-length": String(body.length) } };
      return client.request({ ...request, headers, ...content, keepsRedirect: true }).catch((error) => {
        // Its own message names the host, as the caller's does.
        throw error instanceof TransientError && error.cause ? new Error(reasonOf(error.cause)) : error;
      });
    },
    sha256: (bytes) => createHash("sha256").update(bytes).digest("hex"),
  };
}
