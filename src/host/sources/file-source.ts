import { closeSync, createReadStream, readSync, type Stats } from "node:fs";
import { stat } from "node:fs/promises";
import { basename } from "node:path";
import type { ByteRange, Source } from "../../transfer/source.ts";
import { pullStream } from "../../lib/lending.ts";
import { TransferError } from "../../lib/transfer-error.ts";
import { fromReadable } from "../io/readable.ts";
import { streamSource, type StreamSourceOptions } from "./stream-source.ts";
import { reasonOf, systemError } from "../io/system-error.ts";
import { fstat, open, readAt } from "../io/descriptors.ts";

const CHUNK_SIZE = 512 * 1024;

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
  return await streamSource(() => fromReadable(createReadStream(path)), { ...options, name });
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
      return readRange(fd, range, {
        name,
        unchanged: async () => versionOf(await fstat(fd)) === version,
        release: () => closeSync(fd),
      });
    },
  };
}

/** What {@link readRange} needs to know of an open file. */
export interface OpenFile {
  name: string;
  /** Asked at the end; false fails the stream. */
  unchanged?(): Promise<boolean>;
  /** Called once the descriptor is no longer in use. */
  release(): void;
}

/** Streams part of an open file, reading one chunk ahead. A borrower is lent two buffers in turn. */
export function readRange(fd: number, { start, end }: ByteRange, file: OpenFile): ReadableStream<Uint8Array> {
  const changed = () => new TransferError(500, "source_changed", `Cannot send "${file.name}": it changed meanwhile`);
  const buffers: Uint8Array[] = [];
  let position = start;
  let reads = 0;
  let ahead: Promise<Uint8Array | undefined> | undefined;
  let released: Promise<void> | undefined;

  async function read(lent: boolean): Promise<Uint8Array | undefined> {
    if (position === end) {
      if (await file.unchanged?.() === false) throw changed();
      return undefined;
    }
    const length = Math.min(CHUNK_SIZE, end - position);
    const buffer = lent ? buffers[reads++ % 2] ??= new Uint8Array(length) : new Uint8Array(length);
    const chunk = await readAt(fd, buffer.subarray(0, length), position);
    if (chunk.length === 0) throw changed();
    position += chunk.length;
    return chunk;
  }
  const release = () => released ??= Promise.allSettled([ahead]).then(file.release);

  return pullStream({
    async next(lent) {
      try {
        const chunk = await (ahead ??= read(lent));
        if (!chunk || released) return void await release();
        ahead = read(lent);
        ahead.catch(() => {});
        return chunk;
      } catch (error) {
        await release();
        throw systemError(`Cannot send "${file.name}"`, error);
      }
    },
    cancel: release,
  });
}

/** A stored upload as a reply. It owns the descriptor, so it is the same file whatever happens to the name. */
export async function echoSource(fd: number, name: string): Promise<Source> {
  const { size } = await fstat(fd);
  let users = 1;
  let closed = false;
  const release = () => void (--users === 0 && closeSync(fd));
  return {
    name,
    size,
    stream(range = { start: 0, end: size }) {
      if (closed) throw new TransferError(410, "expired", `Cannot send "${name}": it is no longer on offer`);
      users++;
      return readRange(fd, range, { name, release });
    },
    close() {
      if (!closed) release();
      closed = true;
    },
  };
}
