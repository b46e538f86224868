// What version 1 of the formats leaves on disk when a folder's transfer is interrupted. The receiver's record holds inode
// numbers, so it is built here and cannot be a JSON fixture. It stands for users' data: never change what it writes.
import { createHash } from "node:crypto";
import { appendFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { noise, scratch } from "../support/data.js";
import { TEXT } from "./contents.js";

export const ALBUM = { "album/a.txt": TEXT, "album/film.bin": noise(2_000_000) };
export const FILM_CUT = 1_500_000;
export const FILM_START = ALBUM["album/film.bin"].subarray(0, FILM_CUT);
const ID = "00112233445566778899aabbccddeeff";
const MODIFIED = 1557126489000;

const hashOf = (text) => createHash("sha256").update(text).digest("hex").slice(0, 32);
const versionOf = (path) => `${ALBUM[path].length}:${MODIFIED}:stamp`;
const asLines = (values) => values.map((value) => JSON.stringify(value)).join("\n");

/** The manifest that the sender of `unfinishedUpload` sends when it comes back. */
export const MANIFEST = asLines([
  { version: 1, count: 3, id: ID, nonce: ID },
  { path: "album", kind: "folder" },
  ...Object.entries(ALBUM).map(([path, { length }]) => ({ path, size: length, modified: MODIFIED, stamp: "stamp" })),
]) + "\n";

/** A receiver's folder. The name `album` was taken, so `album (1)` has the text, and the film is partly received. */
export function unfinishedUpload() {
  const own = `.pipedrop/${hashOf(ID)}.transfer`;
  const folder = scratch({
    "album/other.txt": "",
    "album (1)/a.txt": TEXT,
    [`${own}/${hashOf(`album/film.bin\0${versionOf("album/film.bin")}`)}.data`]: FILM_START,
  });
  const [top, file] = ["album (1)", "album (1)/a.txt"].map((path) => statSync(join(folder, path)));
  const mark = `${file.ino}/${file.size}/${Math.round(file.mtimeMs)}`;
  const record = [
    { version: 1, expiry: 86_400_000 },
    { top: "album", name: "album (1)", ino: top.ino, born: top.birthtimeMs },
    { file: "album/a.txt", name: "album (1)/a.txt", version: versionOf("album/a.txt"), mark },
  ];
  appendFileSync(join(folder, own, "record.jsonl"), asLines(record));
  return folder;
}

/** The folder of a `get` that has the text and a part of the film, from an earlier link. */
export function unfinishedDownload() {
  const own = `.pipedrop-get-${ID}-0a0b0c0d`;
  return scratch({
    [`${own}/run.json`]: JSON.stringify({ version: 1, transfer: ID, subject: '[null,["album"]]' }),
    [`${own}/tree/album/a.txt`]: TEXT,
    [`${own}/tree/album/film.bin`]: FILM_START,
  });
}
