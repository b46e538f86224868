import { closeSync, createReadStream, readSync, type Stats } from "node:fs";
import { stat } from "node:fs/promises";
import { basename } from "node:path";
import type { Source } from "../../transfer/source.ts";
import { toStream } from "../../lib/chunks.ts";
import { readRange } from "../io/file-reader.ts";
import { ReadableChunks } from "../io/node-streams.ts";
import { streamSource, type StreamSourceOptions } from "./stream-source.ts";
import { reasonOf, systemError } from "../io/system-error.ts";
import { fstat, open } from "../io/descriptors.ts";

const versionOf = ({ ino, size, mtimeMs }: Stats) =>
  [ino, size, mtimeMs * 1000].map((n) => Math.round(n).toString(36)).join("-");

/**
 * A file as a Source. Each download sends the file as it is when the download starts, and breaks if it changes
 * meanwhile. A FIFO or device is read once, like stdin.
 *
 * @throws where the path cannot be read, or is a folder.
 */
export async function fileSource(path: string, options: StreamSourceOptions = {}): Promise<Source> {
  const name = options.name ?? basename(path);
  let stats: Stats;
  try {
    stats = await stat(path);
    if (stats.isDirectory() || stats.isSocket()) throw new Error(`it is a ${stats.isSocket() ? "socket" : "folder"}`);
    if (stats.isFile() && await hasItsSize(path, stats)) return snapshot(path, name, stats);
  } catch (cause) {
    throw new Error(`Cannot read "${path}": ${reasonOf(cause)}`, { cause });
  }
  return await streamSource(() => new ReadableChunks(createReadStream(path)), { ...options, name });
}

/** Also shows that the file can be opened. Files in /proc claim to be empty and are not. */
async function hasItsSize(path: string, { size }: Stats): Promise<boolean> {
  const fd = await open(path, "r");
  try {
    return size > 0 || readSync(fd, new Uint8Array(1)) === 0;
  } finally {
    closeSync(fd);
  }
}

function snapshot(path: string, name: string, stats: Stats): Source {
  const version = versionOf(stats);
  const fail = (error: unknown): never => {
    throw systemError(`Cannot send "${name}"`, error);
  };
  return {
    name,
    size: stats.size,
    modified: stats.mtime,
    version,
    refresh: () => stat(path).then((now) => snapshot(path, name, now), fail),
    async stream(range = { start: 0, end: stats.size }) {
      const fd = await open(path, "r").catch(fail);
      return toStream(readRange(fd, range, {
        name,
        unchanged: async () => versionOf(await fstat(fd)) === version,
        release: () => closeSync(fd),
      }));
    },
  };
}
