// How de863d4 names what `get` and `put` keep. The names depend on a link's port and on inodes, so a fixture cannot
// hold them. A later release that names them otherwise would not find a user's unfinished transfers.
import { Buffer } from "node:buffer";
import { createHash, createHmac } from "node:crypto";
import { statSync } from "node:fs";
import { join } from "node:path";

const digest = (values) => createHash("sha256").update(JSON.stringify(values)).digest("hex");

/** The folder of an unfinished download that has been given no name. */
export function downloadFolder(link) {
  return `.pipedrop-get-${createHmac("sha256", link).update("download to ").digest("hex").slice(0, 32)}-0a0b0c0d`;
}

/** The journal of one path's upload, below the state folder. */
export function journalPath(link, path) {
  const { origin, pathname } = new URL(link);
  return `pipedrop/put-${digest([origin, pathname.replace(/\/$/, ""), "", "", path]).slice(0, 32)}.jsonl`;
}

/** What a journal calls a file. */
export function fileKey(cwd, name) {
  const { size, mtimeMs, ctimeMs, ino } = statSync(join(cwd, name));
  const paths = [name, join(cwd, name)].map((path) => Buffer.from(path).toString("latin1"));
  return digest([...paths, size, Math.floor(mtimeMs), Math.floor(ctimeMs), ino]).slice(0, 20);
}
