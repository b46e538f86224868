/** The custom metadata of the objects that pipedrop writes. */
import type { ObjectHead } from "./service.ts";

const VERSION = "pipedrop-version";
const TOKEN = "pipedrop-upload";
const RESERVED = "pipedrop-reserved";
const MODIFIED = "pipedrop-modified";

/** The metadata of a file. `token` marks the upload that writes it, and `modified` is in epoch milliseconds. */
export function fileMetadata(token: string, modified?: number): Record<string, string> {
  return { [VERSION]: "1", [TOKEN]: token, ...modified && { [MODIFIED]: String(modified) } };
}

/** The metadata of an object that is no file. */
export function markerMetadata(token: string): Record<string, string> {
  return { ...fileMetadata(token), [RESERVED]: "true" };
}

/** The token of the upload that wrote an object. */
export function writerOf(head: ObjectHead | null): string | undefined {
  return head?.customMetadata?.[TOKEN];
}

/** False for a marker, and for the empty object with which earlier releases reserved a file's own key. */
export function isFile(head: ObjectHead | null): boolean {
  return head !== null && head.customMetadata?.[RESERVED] === undefined;
}

/** When an object's file last changed: as its client said, or else when it was stored. */
export function modifiedOf({ customMetadata, uploaded }: ObjectHead): Date {
  const time = Number(customMetadata?.[MODIFIED]);
  return time ? new Date(time) : uploaded;
}

/** Whether an object is a file of this size, whose client gave this time. */
export function isSameFile(head: ObjectHead, size: number | undefined, modified: Date): boolean {
  return isFile(head) && head.size === size && head.customMetadata?.[MODIFIED] === String(modified.getTime());
}
