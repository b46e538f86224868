import type { Hasher } from "../../transfer/connection.ts";

/** The runtime's own SHA-256, which most runs never load. */
export async function nativeSha256(): Promise<Hasher> {
  const { createHash } = await import("node:crypto");
  return createHash("sha256");
}
