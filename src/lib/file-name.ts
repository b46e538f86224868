import { randomHex } from "./hex.ts";
import { TransferError } from "./transfer-error.ts";

const MAX_SEGMENT_BYTES = 255;
const MAX_PATH_LENGTH = 4096;
const encoder = new TextEncoder();

/**
 * Turns a client's name into a relative path that cannot leave its folder or pose as a hidden file, and changes
 * nothing else. Empty where no name is left.
 */
export function safeName(name: string): string {
  const absolute = /^\/|^(\.{0,2}[\\/])*[a-z]:[\\/]|^(\.{0,2}\/)*\\/i.test(name);
  // Elsewhere than on Windows a backslash is part of a name, unless the name is plainly a Windows path.
  const windows = absolute || /(^|[\\/])\.\.\\/.test(name);
  const segments = name.split(windows ? /[\\/]/ : "/").filter((segment) => !/^\.{0,2}$/.test(segment));
  const path = (absolute ? segments.slice(-1) : segments)
    .map((segment, index) => (index === 0 && segment.startsWith(".") ? `_${segment}` : segment))
    .map((segment) => fitName(segment.replace(/[\p{Cc}\p{Cs}]/gu, "_")))
    .join("/");
  if (path.length <= MAX_PATH_LENGTH) return path;
  throw new TransferError(400, "bad_name", `Cannot save the upload: its path is over ${MAX_PATH_LENGTH} characters`);
}

/** A name without an extension, for an upload that has none of its own. */
export function generatedStem(): string {
  return `upload-${new Date().toISOString().replace(/[-:]|\..*/g, "").replace("T", "-")}-${randomHex(2)}`;
}

/** Puts a suffix before a name's extension, and shortens the stem so that the whole fits a file system's 255 bytes. */
export function fitName(name: string, suffix = ""): string {
  if (!suffix && name.length * 3 <= MAX_SEGMENT_BYTES) return name;
  const extension = name.slice(1).match(/(\.tar)?\.[^. ]{1,16}$/)?.[0] ?? "";
  const stem = name.slice(0, name.length - extension.length);
  const room = MAX_SEGMENT_BYTES - encoder.encode(suffix + extension).length;
  return stem.slice(0, encoder.encodeInto(stem, new Uint8Array(room)).read) + suffix + extension;
}

/** Rewrites one path segment so that Windows can create and delete it. */
export function windowsName(segment: string): string {
  return fitName(
    segment
      .replace(/[<>:"\\|?*]/g, "_")
      .replace(/[. ]$/, "_")
      .replace(/^(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³]) *(\.|$)/i, "_$&"),
  );
}

/** Control characters that can command a terminal, and Unicode characters that break or reorder a line. */
export const STEERING: RegExp = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;

/** Removes the {@link STEERING} characters from untrusted text. */
export function printable(text: string): string {
  return text.replace(STEERING, "");
}
