/**
 * How `get` asks for a folder. To a request with this header, the link of a folder or of several paths answers with a
 * tar or tar.gz, and with the header too. So a file that merely is an archive stays a file.
 */
import { percentEncode } from "../lib/percent-encoding.ts";
import { decodePath } from "./header-value.ts";

export const FOLDER_HEADER = "pipedrop-folder";
/** With a tar: the first paths that the sender could not read, which a tar has no way to tell. Listed as the names are. */
export const UNREADABLE_HEADER = "pipedrop-unreadable";
/** The header's value in a request, and in a reply that does not list the names. */
export const ANY_NAMES = "*";

/** Proxies limit the size of a reply's headers. */
const MAX_LENGTH = 2048;
const MAX_UNREADABLE_LENGTH = 600;

/** The header's value in a reply: the archive's top-level names, so that a client can check whether they are free. */
export function folderHeader(names: string[]): string {
  const list = names.map(percentEncode).join(",");
  return list === "" || list.length > MAX_LENGTH ? ANY_NAMES : list;
}

export function parseFolderHeader(value: string): string[] {
  return value === ANY_NAMES ? [] : value.split(",").map((name) => decodePath(name.trim()));
}

/** The first of some paths, as many as fit a header, and at least the start of one. */
export function firstThatFit(paths: string[]): string[] {
  let room = MAX_UNREADABLE_LENGTH;
  const fitting = paths.filter((path) => (room -= percentEncode(path).length + 1) >= 0);
  return fitting.length > 0 ? fitting : paths.slice(0, 1).map((path) => `${[...path].slice(0, 40).join("")}…`);
}
