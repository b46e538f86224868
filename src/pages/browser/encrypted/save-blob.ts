/** Gathers a file in the browser's memory, and hands it over once it is whole. */
import { formatSize } from "../../../lib/format.ts";
import { INERT_TYPE } from "../hand-over.ts";
import type { SaveMethod } from "./saver.ts";

/** Safari crashes at twice this size. */
export const MAX_BLOB_SIZE = 512 * 1024 * 1024;
/** A phone may end a page for a larger Blob, also after it has been handed over. */
export const SAFE_BLOB_SIZE = 100_000_000;

const BLOB_LIMIT = `Here this browser can save no more than ${formatSize(MAX_BLOB_SIZE)}`;
export const TOO_LARGE = `${BLOB_LIMIT}. Use a command below`;

/** What a person should know before a file is saved as a Blob. */
export function blobCaution(size: number | undefined, takesReceipt: boolean): string | undefined {
  if (size === undefined) return `${BLOB_LIMIT}, and on a phone perhaps less.`;
  if (size > MAX_BLOB_SIZE) return `${TOO_LARGE}.`;
  if (size <= SAFE_BLOB_SIZE) return undefined;
  const then = takesReceipt ? "The link then still works" : "That may use the link up";
  return `This browser must hold the whole file in memory, and a phone may reload the page instead of saving it. ${then}.`;
}

export function blobSaver(onWhole: (blob: Blob) => void | Promise<void>): SaveMethod {
  return {
    begin(size = 0) {
      if (size > MAX_BLOB_SIZE) return Promise.reject(new Error(TOO_LARGE));
      let parts: Blob[] = [];
      let length = 0;
      return Promise.resolve({
        write(chunk) {
          length += chunk.length;
          if (length > MAX_BLOB_SIZE) return Promise.reject(new Error(TOO_LARGE));
          // A Blob is a copy, and one that the browser may move to its disk.
          parts.push(new Blob([chunk as Uint8Array<ArrayBuffer>]));
          return Promise.resolve();
        },
        async close() {
          const blob = new Blob(parts, { type: INERT_TYPE });
          // A browser that had no room for a part says so only when the Blob is read.
          await blob.slice(-1).arrayBuffer();
          await onWhole(blob);
        },
        abort() {
          parts = [];
          return Promise.resolve();
        },
      });
    },
  };
}
