import { accessSync, constants, realpathSync, statSync } from "node:fs";
import { basename, dirname, resolve } from "node:path";
import { pause } from "../lib/timers.ts";
import { disconnected } from "../lib/transfer-error.ts";
import { onCleanUp } from "../system/io/clean-up.ts";
import { closer, fstat, fsync, open, rename } from "../system/io/descriptors.ts";
import { FileWriter } from "../system/io/file-writer.ts";
import { syncFolder } from "../system/io/folder-sync.ts";
import { codeOf, reasonOf } from "../system/io/system-error.ts";
import { safeForPipes } from "../system/runtime/deno.ts";
import type { ConditionalUpload, Sink } from "../transfer/sink.ts";
import { atomicSink } from "./atomic-sink.ts";
import { fileDestination } from "./destination.ts";
import { type DirectOptions, directSink, type Output } from "./direct-sink.ts";
import { echoing } from "./echo.ts";
import type { IfExists } from "./if-exists.ts";
import { removeQuietly } from "./temporary.ts";

/** Options of {@link fileSink}. */
export interface FileOptions extends DirectOptions {
  /** What to do when the file exists. Default: `overwrite`, atomically. */
  ifExists?: IfExists;
  /** Answer with the stored file. Default: false. */
  echo?: boolean;
}

export interface InPlaceOptions {
  /** Delete the file after a broken upload. */
  removeIncomplete?: boolean;
  /** Move the file here after a complete upload. */
  renameComplete?: string;
}

const READER_POLL = 50;

/**
 * A sink that saves one file of each transfer at a path. A FIFO or device is written in place.
 *
 * @throws where the path cannot be written.
 */
export function fileSink(path: string, options: FileOptions = {}): Sink {
  const { ifExists = "overwrite", echo } = options;
  try {
    const stats = statSync(path, { throwIfNoEntry: false });
    if (stats?.isDirectory() || path.endsWith("/")) throw new Error("it is a folder");
    if (stats && !stats.isFile()) {
      accessSync(path, constants.W_OK);
      const sink = directSink((upload) => openInPlace(path, upload, {}), stats.isFIFO() ? options : undefined);
      return echo ? echoing(sink) : sink;
    }
    // The operator named this path, so a link there is followed: replacing /dev/stdout would be a disaster.
    const target = stats ? realpathSync(path) : resolve(path);
    const sink = atomicSink(fileDestination(target, ifExists), echo);
    return Object.assign(sink, { single: true });
  } catch (cause) {
    throw new Error(`Cannot save to "${path}": ${reasonOf(cause)}`, { cause });
  }
}

/** A sink that truncates a path for each upload and writes it as the bytes come. */
export function inPlaceSink(path: string, options: InPlaceOptions): Sink {
  return directSink((upload) => openInPlace(path, upload, options), undefined);
}

/** Opens a path for writing without blocking, which on a FIFO would keep Node from ever exiting. */
async function openWhenRead(path: string, signal: AbortSignal): Promise<number> {
  const { O_WRONLY, O_CREAT, O_TRUNC, O_NONBLOCK = 0 } = constants;
  for (;;) {
    try {
      const fd = await open(path, O_WRONLY | O_CREAT | O_TRUNC | O_NONBLOCK, 0o666);
      return await safeForPipes(fd, path);
    } catch (error) {
      if (codeOf(error) !== "ENXIO" || !statSync(path).isFIFO()) throw error;
      if (signal.aborted) throw disconnected();
    }
    await pause(READER_POLL);
  }
}

async function openInPlace(path: string, upload: ConditionalUpload, options: InPlaceOptions): Promise<Output> {
  const fd = await openWhenRead(path, upload.signal ?? upload.request.signal);
  const closeFile = closer(fd);
  let whole = false;
  const stats = await fstat(fd);
  const writer = new FileWriter(fd, stats.isFile() ? path : undefined);
  function tidy(): void {
    if (options.removeIncomplete) removeQuietly(path);
  }
  const forget = onCleanUp(tidy);
  return {
    write: (chunk) => writer.write(chunk),
    async close() {
      await writer.flush();
      if (stats.isFile() || stats.isBlockDevice()) await fsync(fd);
      closeFile.now();
      whole = true;
      forget();
      const target = resolve(options.renameComplete ?? path);
      if (options.renameComplete) await rename(path, target);
      if (stats.isFile()) await syncFolder(dirname(target));
      return { name: basename(target), path: target };
    },
    async abort() {
      if (whole) return;
      await (stats.isFile() ? writer.flush() : writer.discard()).catch(() => {});
      await closeFile.offThread().catch(() => {});
      forget();
      tidy();
    },
  };
}
