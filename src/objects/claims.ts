/**
 * A multipart upload is bound to its key from its first part on, long before the bucket shows anything there. A claim
 * keeps other uploads away from that key meanwhile, and puts nothing under it.
 */
import { toHex } from "../lib/hex.ts";
import { markerMetadata, writerOf } from "./metadata.ts";
import type { Retrier } from "./retries.ts";
import { type Claim, type Claims, IF_FREE, type ObjectBucket, type ObjectHead } from "./service.ts";

/** Milliseconds after which a claim is taken for one that a crash has left. */
export const CLAIM_LASTS: number = 24 * 60 * 60_000;

const encoder = new TextEncoder();

/** Claims as small objects under `.pipedrop/`. A single put only looks for one, since a marker costs two writes. */
export function markerClaims(bucket: ObjectBucket, withRetries: Retrier): Claims {
  async function look({ prefix, key, token }: Claim) {
    const hash = toHex(new Uint8Array(await crypto.subtle.digest("SHA-256", encoder.encode(key))));
    const markerKey = `${prefix}.pipedrop/${hash.slice(0, 32)}.claim`;
    const marker = await bucket.head(markerKey);
    return { markerKey, marker, isOwn: writerOf(marker) === token };
  }

  /** One try. A marker whose answer was lost is recognised by the next. */
  async function take(claim: Claim): Promise<boolean> {
    const { markerKey, marker, isOwn } = await look(claim);
    if (isOwn || isCurrent(marker)) return isOwn;
    const onlyIf = marker ? { etagMatches: marker.etag } : IF_FREE;
    // The token as content gives each marker an ETag of its own.
    const options = { customMetadata: markerMetadata(claim.token), onlyIf };
    return await bucket.put(markerKey, encoder.encode(claim.token), options) !== null;
  }

  return {
    async whileHolding(claim, put) {
      const { marker, isOwn } = await withRetries(() => look(claim));
      return (isOwn || !isCurrent(marker)) && await put();
    },
    async begin(claim, metadata) {
      if (!await withRetries(() => take(claim))) return undefined;
      return (await withRetries(() => bucket.createMultipartUpload(claim.key, metadata))).uploadId;
    },
    // Each try checks the owner again, since the previous one may have made way for another upload's marker.
    release: (claim) =>
      withRetries(async () => {
        const { markerKey, marker, isOwn } = await look(claim);
        // Credentials that may list but not read learn no metadata.
        if (isOwn || (marker && !marker.customMetadata)) await bucket.delete(markerKey);
      }),
  };
}

function isCurrent(marker: ObjectHead | null): boolean {
  return marker !== null && Date.now() - marker.uploaded.getTime() < CLAIM_LASTS;
}
