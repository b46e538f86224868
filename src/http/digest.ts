import { toHex } from "../lib/hex.ts";
import { TransferError } from "../lib/transfer-error.ts";

/** The SHA-256, in hex, that an RFC 9530 header declares. Other algorithms are ignored, as the RFC allows. */
export function declaredDigest(headers: Headers, name: "content-digest" | "repr-digest"): string | undefined {
  const value = headers.get(name)?.match(/(?:^|,)\s*sha-256\s*=\s*([^,;\s]*)/i)?.[1];
  if (value === undefined) return undefined;
  const base64 = value.match(/^:([A-Za-z0-9+/]{43})=?:$/)?.[1];
  if (!base64) throw new TransferError(400, "bad_digest", `Cannot read ${name}: expected sha-256=:BASE64:`);
  return toHex(Uint8Array.from(atob(base64), (byte) => byte.charCodeAt(0)));
}

/** Refuses content whose hash is not the declared one. */
export function checkDigest(declared: string | undefined, actual: string | undefined): void {
  if (declared === undefined || declared === actual) return;
  throw new TransferError(400, "wrong_digest", "Cannot save the upload: its SHA-256 is not the declared one");
}
