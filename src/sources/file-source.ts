import { closeSync, type Stats } from "node:fs";
import { basename } from "node:path";
import { sourceCapabilities } from "../app/presentation.ts";
import { toStream } from "../lib/chunks.ts";
import { chunksOf } from "../lib/stages.ts";
import { pause } from "../lib/timers.ts";
import { ActionError, sending } from "../lib/transfer-error.ts";
import { blindUntil } from "../system/io/change-time.ts";
import { coalesced, fstat, open, readAt, stat } from "../system/io/descriptors.ts";
import { endOf, type FileEnd, READ_NONBLOCKING } from "../system/io/file-end.ts";
import { readRange } from "../system/io/file-reader.ts";
import { reasonOf, systemError } from "../system/io/system-error.ts";
import { onWindows } from "../system/runtime/windows.ts";
import type { Source } from "../transfer/source.ts";
import { streamSource, type StreamSourceOptions } from "./stream-source.ts";

/** A regular file at one moment. */
interface FileState {
  stats: Stats;
  end: FileEnd;
}

/** A file up to this size is read in one go, for all the downloads that start together. */
const SMALL_FILE = 64 * 1024;

const versionOf = ({ ino, size, mtimeMs }: Stats) =>
  [ino, size, mtimeMs * 1000].map((n) => Math.round(n).toString(36)).join("-");

/**
 * The version that resuming clients see. It includes ctime, to catch a file that was rewritten and given its old mtime.
 * A running download cannot use it, since renaming or removing the file changes ctime too.
 */
const tagOf = (stats: Stats) => `${versionOf(stats)}-${Math.round(stats.ctimeMs * 1000).toString(36)}`;

/**
 * A file as a Source. Each download sends the file as it is when the download starts. What is appended meanwhile is
 * left out, and any other change breaks the download. A FIFO, a device, or a file of /proc or /sys is read once, like
 * stdin.
 *
 * @throws where the path cannot be read, or is a folder.
 */
export async function fileSource(path: string, options: StreamSourceOptions = {}): Promise<Source> {
  const name = options.name ?? basename(path);
  let stats: Stats;
  try {
    stats = await stat(path);
    if (stats.isDirectory() || stats.isSocket()) throw new Error(`it is a ${stats.isSocket() ? "socket" : "folder"}`);
    const state = stats.isFile() ? await stateOf(path) : undefined;
    if (state) return regularFile(path, name, state);
  } catch (cause) {
    throw new Error(`Cannot read "${path}": ${reasonOf(cause)}`, { cause });
  }
  const { readSpecialFile } = await import("../system/io/special-file.ts");
  return await streamSource(() => readSpecialFile(path, { isFifo: stats.isFIFO() }), { ...options, name });
}

/** Throws if the file cannot be read. Nothing if it is not a regular file, or does not have the size it claims. */
async function stateOf(path: string): Promise<FileState | undefined> {
  const fd = await open(path, READ_NONBLOCKING);
  try {
    let stats = await fstat(fd);
    const wait = stats.isFile() ? blindUntil(stats) - Date.now() : 0;
    if (wait > 0) stats = await pause(wait).then(() => fstat(fd));
    const end = stats.isFile() ? endOf(fd, stats) : undefined;
    return end && { stats, end };
  } finally {
    closeSync(fd);
  }
}

/** A file's whole content. Nothing if the file no longer matches `stats`. */
async function contentOf(path: string, stats: Stats): Promise<Uint8Array | undefined> {
  const fd = await open(path, READ_NONBLOCKING);
  try {
    const bytes = await readAt(fd, new Uint8Array(stats.size), 0);
    const unchanged = bytes.length === stats.size && versionOf(await fstat(fd)) === versionOf(stats);
    return unchanged ? bytes : undefined;
  } finally {
    closeSync(fd);
  }
}

function regularFile(path: string, name: string, first: FileState): Source {
  const statAgain = coalesced(() => stat(path));
  let latest = sourceOf(first);

  function fail(error: unknown): never {
    throw systemError(sending(name), error);
  }

  async function refresh(): Promise<Source> {
    const stats = await statAgain().catch(fail);
    // A file of /proc that was empty gains content with no change in its status.
    if (tagOf(stats) === latest.version && stats.size > 0) return latest;
    const state = stats.isFile() ? await stateOf(path).catch(fail) : undefined;
    if (!state) throw new ActionError(500, "source_changed", sending(name), "it is no longer a plain file");
    latest = sourceOf(state);
    return latest;
  }

  function sourceOf({ stats, end }: FileState): Source {
    const version = versionOf(stats);
    const beingWritten = version !== versionOf(first.stats);
    // Errors are ignored here: the chunked read below runs into them again, and reports them properly.
    const readWhole = coalesced(() => contentOf(path, stats).catch(() => undefined));
    const source: Source = {
      name,
      size: stats.size,
      modified: stats.mtime,
      version: tagOf(stats),
      refresh,
      async stream(range = { start: 0, end: stats.size }) {
        const whole = stats.size <= SMALL_FILE ? await readWhole() : undefined;
        if (whole) return toStream(chunksOf(whole.subarray(range.start, range.end)));
        const { afterAppend, GrowthCheck } = await import("../system/io/growth-check.ts");
        const fd = await open(path, READ_NONBLOCKING).catch(fail);
        return toStream(readRange(fd, range, {
          name,
          async change() {
            const now = await afterAppend(fd, await fstat(fd), stats);
            if (versionOf(now) === version) return "none";
            return now.ino === stats.ino && now.size > stats.size ? "longer" : "other";
          },
          growth: new GrowthCheck(fd, end, range.start),
          beingWritten,
          release: () => closeSync(fd),
        }));
      },
    };
    // On Windows the mode is only a read-only flag.
    return sourceCapabilities.declare(source, { mode: onWindows ? undefined : stats.mode & 0o777 });
  }

  return latest;
}
