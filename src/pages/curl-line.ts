import { printable } from "../lib/file-name.ts";
import { percentEncode } from "../lib/percent-encoding.ts";

/** Quotes a word for a POSIX shell, if it needs that. */
export function shellWord(word: string): string {
  return /^[\w@%+:,./-][\w@%+:,./=-]*$/.test(word) ? word : `'${word.replace(/'/g, "'\\''")}'`;
}

/** The flags with which curl saves a download under its own name, and what to add to the link. */
export function curlDownload(name: string): { flags: string[]; suffix: string } {
  // With -O curl would keep the percent signs in the name, and with -J it would take the ASCII stand-in.
  if (/^[\w-][\w.-]*$/.test(name) && name !== "-") return { flags: ["-fO"], suffix: name };
  return { flags: ["-fo", localFile(name)], suffix: percentEncode(name) };
}

/** A name as a file in the current folder, which no program takes for a flag. */
export function localFile(name: string): string {
  const file = printable(name).split("/").pop() || "download";
  return file.startsWith("-") ? `./${file}` : file;
}

/** The flags with which curl uploads a file. A reply that has content is saved, since curl prints no binary output. */
export function curlUpload(hasReply = false): string[] {
  return hasReply ? ["-fT", "FILE", "-o", "FILE.out"] : ["-T", "FILE"];
}
