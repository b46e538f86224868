/** Constants and encodings that the clients and the server of tus, the protocol for resumable uploads, share. */

export const TUS_VERSION = "1.0.0";
/** The Content-Type of a request that carries an upload's bytes. */
export const TUS_BODY_TYPE = "application/offset+octet-stream";

/** The value of `Upload-Metadata`, without the fields that are empty. */
export function encodeMetadata(fields: Record<string, string>): string {
  return Object.entries(fields)
    .filter(([, value]) => value !== "")
    .map(([key, value]) => `${key} ${base64(value)}`)
    .join();
}

/** The metadata that names a file, given its path with slashes. */
export function nameMetadata(path: string): Record<string, string> {
  return { filename: path.split("/").pop()!, relativePath: path.includes("/") ? path : "" };
}

function base64(text: string): string {
  return btoa(String.fromCharCode(...new TextEncoder().encode(text)));
}
