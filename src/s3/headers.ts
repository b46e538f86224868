/** An object's metadata and a write's condition, as S3's headers have them. */
import type { ObjectHead, PutOptions } from "../objects/service.ts";
import { incompleteReply } from "./client.ts";

const CUSTOM = "x-amz-meta-";
/** The type that S3 gives an object which came without one. */
const NO_TYPE = "binary/octet-stream";

/** The headers of a write. */
export function writeHeaders({ httpMetadata, customMetadata = {}, onlyIf }: PutOptions = {}): Record<string, string> {
  const headers = Object.fromEntries(Object.entries(customMetadata).map(([name, value]) => [CUSTOM + name, value]));
  if (httpMetadata?.contentType) headers["content-type"] = httpMetadata.contentType;
  if (onlyIf?.etagDoesNotMatch) headers["if-none-match"] = onlyIf.etagDoesNotMatch;
  // Sent without quotes: with them, Ceph never finds a match.
  if (onlyIf?.etagMatches) headers["if-match"] = onlyIf.etagMatches;
  return headers;
}

/** A reply's ETag, without its quotes. */
export function etagOf(headers: Headers): string {
  const etag = headers.get("etag");
  if (!etag) throw incompleteReply();
  return etag.replace(/^(W\/)?"|"$/g, "");
}

/** What the reply to a HEAD or a GET says of an object. */
export function headOf(headers: Headers): ObjectHead {
  const length = headers.get("content-range")?.match(/\/(\d+)$/)?.[1] ?? headers.get("content-length");
  if (length === null) throw incompleteReply();
  const type = headers.get("content-type") ?? NO_TYPE;
  const custom = [...headers].filter(([name]) => name.startsWith(CUSTOM));
  return {
    size: Number(length),
    etag: etagOf(headers),
    uploaded: new Date(headers.get("last-modified") ?? 0),
    httpMetadata: { contentType: type === NO_TYPE ? undefined : type },
    customMetadata: Object.fromEntries(custom.map(([name, value]) => [name.slice(CUSTOM.length), value])),
  };
}
