/** Gathers a file in the browser's memory, and hands it over once it is whole. */
import { formatSize } from "../../../lib/format.ts";
import type { SaveMethod } from "./saver.ts";

/** Safari crashes at twice this size. */
export const MAX_BLOB_SIZE = 512 * 1024 * 1024;

export const BLOB_LIMIT = `Here this browser can save no more than ${formatSize(MAX_BLOB_SIZE)}`;
export const TOO_LARGE = `${BLOB_LIMIT}. Use a command below`;

/** No browser shows this type, so that the content never runs on the link's origin. */
const INERT_TYPE = "application/octet-stream";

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
