/** Compares what is on the disk with what a download brings. */
import { createHash } from "node:crypto";
import { closeSync, lstatSync, openSync, readdirSync, readlinkSync } from "node:fs";
import { join } from "node:path";
import type { Chunks } from "../../lib/chunks.ts";
import { drain, tap } from "../../lib/stages.ts";
import { readRange } from "../../system/io/file-reader.ts";

/** The first bytes of a file. */
export function readStart(path: string, length: number): Chunks {
  const fd = openSync(path, "r");
  return readRange(fd, { start: 0, end: length }, { name: path, release: () => closeSync(fd) });
}

/** The hash of a file's first bytes, in hex; nothing if they cannot be read. */
export async function sha256Of(path: string, length: number, signal?: AbortSignal): Promise<string | undefined> {
  const hash = createHash("sha256");
  try {
    await drain(tap(readStart(path, length), (chunk) => {
      signal?.throwIfAborted();
      hash.update(chunk);
    }));
    return hash.digest("hex");
  } catch {
    signal?.throwIfAborted();
    return undefined;
  }
}

/** Whether two files, links or folders have the same content. */
export async function areAlike(one: string, other: string): Promise<boolean> {
  try {
    const [a, b] = [lstatSync(one), lstatSync(other)];
    if (a.isSymbolicLink()) return readlinkSync(one) === readlinkSync(other);
    if (a.isFile()) {
      const sha256 = b.isFile() && a.size === b.size && await sha256Of(one, a.size);
      return Boolean(sha256) && sha256 === await sha256Of(other, a.size);
    }
    const names = readdirSync(one);
    if (!b.isDirectory() || names.length !== readdirSync(other).length) return false;
    for (const name of names) if (!await areAlike(join(one, name), join(other, name))) return false;
    return true;
  } catch {
    return false;
  }
}
