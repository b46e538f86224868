import type { ReadAhead } from "./read-ahead.ts";

/** Whether the whole input has been read ahead, and is text. */
export function isShortText({ whole }: ReadAhead): boolean {
  return whole !== undefined && whole.length > 0 && isText(whole, { ended: true });
}

/** Whether some bytes are UTF-8 without a NUL. Unless they have `ended`, they may stop within a character. */
export function isText(bytes: Uint8Array, { ended }: { ended: boolean }): boolean {
  try {
    new TextDecoder("utf-8", { fatal: true }).decode(bytes, { stream: !ended });
  } catch {
    return false;
  }
  // A tar of text files is valid UTF-8 too.
  return !bytes.includes(0);
}
