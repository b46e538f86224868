import { closeSync, constants, fstatSync } from "node:fs";
import { toWritable } from "../lib/chunks.ts";
import { deferred } from "../lib/timers.ts";
import { saving, TransferError } from "../lib/transfer-error.ts";
import { onCleanUp } from "../system/io/clean-up.ts";
import { closer, fsync, open, setModified, unlink } from "../system/io/descriptors.ts";
import { FileWriter } from "../system/io/file-writer.ts";
import { systemError } from "../system/io/system-error.ts";
import {
  type ConditionalUpload,
  type ReportingWritable,
  type Sink,
  sinkCapabilities,
  type SinkResult,
  type StagedFile,
} from "../transfer/sink.ts";
import type { TreeOpener } from "../transfer/tree.ts";
import { type Destination, type DirectoryOptions, type FolderDestination, folderDestination } from "./destination.ts";
import { echoSource, firstOfRequest } from "./echo.ts";
import type { Naming } from "./placement.ts";
import { removeQuietly, temporaryPath } from "./temporary.ts";

/**
 * A sink that saves each upload in a folder, which is created if it is missing. A file gets its name only once it is
 * whole and synced.
 *
 * @example
 * ```ts
 * const handler = receive(directorySink("inbox", { ifExists: "fail" }));
 * ```
 * @throws where the folder cannot be written.
 */
export function directorySink(path: string, options: DirectoryOptions = {}): Sink {
  const destination = folderDestination(path, options);
  const sink = atomicSink(destination, options.echo);
  return sinkCapabilities.declare(sink, { ...sinkCapabilities.of(sink), trees: folderTrees(destination, options) });
}

/** Loaded for the first set of files, and not before the link is shown. */
export function folderTrees(
  destination: FolderDestination,
  { echo }: DirectoryOptions,
): () => Promise<TreeOpener<Sink>> {
  return async () => {
    const { treesIn } = await import("./tree/folder-tree.ts");
    return treesIn(destination, (files) => atomicSink(files, echo));
  };
}

/** Writes each upload to a temporary file, syncs it, and only then moves it into place. */
export function atomicSink(destination: Destination, echo = false): Sink {
  const isFirst = firstOfRequest();

  async function stage(upload: ConditionalUpload): Promise<StagedFile> {
    const { name, request, modified, mode, offset = 0 } = upload;
    const action = saving(name);
    const partial = destination.partialPath?.(upload);
    const path = partial ?? temporaryPath(destination.folder);
    // Until it is named, its owner must be able to open it again: to resume it, and on Deno to write at all.
    const isReopenable = ((mode ?? 0o600) & 0o600) === 0o600;
    const isPrivate = (destination.replaces && !destination.isHidden) || partial !== undefined || !isReopenable;
    let fd: number;
    try {
      await destination.check(upload);
      if (partial && offset === 0) removeQuietly(path);
      fd = await (offset > 0 ? reopen(path, offset) : open(path, "wx+", isPrivate ? 0o600 : mode ?? 0o666));
    } catch (error) {
      throw systemError(action, error);
    }
    const closeFile = closer(fd);
    const forget = onCleanUp(() => void (partial ?? removeQuietly(path)));
    const writer = new FileWriter(fd, path);
    const echoes = echo && isFirst(request);
    let naming: Naming<SinkResult> | undefined;
    let discarded: Promise<void> | undefined;

    function discard(): Promise<void> {
      discarded ??= Promise.allSettled([
        naming ? naming.takeBack() : partial ?? unlink(path),
        (partial ? writer.flush() : writer.discard()).finally(closeFile.offThread),
      ]).then(forget);
      return discarded;
    }
    async function fail(error: unknown): Promise<never> {
      await discard();
      throw systemError(action, error);
    }
    async function sync(): Promise<void> {
      await writer.flush();
      if (modified) await setModified(fd, modified);
      await fsync(fd);
      // A network file system may report a lost write only here, so it comes before the file has a name.
      if (!echoes) closeFile.now();
    }
    async function giveName(): Promise<void> {
      naming = await destination.name({ path, isPrivate, mode }, upload);
      forget();
    }
    async function keep(): Promise<SinkResult> {
      const stored = await naming!.keep();
      if (echoes) stored.reply = await echoSource(fd, name);
      return stored;
    }

    return {
      revocable: !destination.replaces,
      write: (chunk) => writer.write(chunk).catch(fail),
      sync: () => sync().catch(fail),
      name: () => giveName().catch(fail),
      keep: () => keep().catch(fail),
      discard,
    };
  }

  const sink: Sink = async (upload) => asWritable(await stage(upload));
  const check = (upload: ConditionalUpload) =>
    destination.check(upload).catch((error) => Promise.reject(systemError(saving(upload.name), error)));
  return sinkCapabilities.declare(sink, { checksConditions: true, check, stage });
}

/** Opens a partial file for the bytes from `offset` on. */
async function reopen(path: string, offset: number): Promise<number> {
  const { O_RDWR, O_APPEND, O_NOFOLLOW = 0 } = constants;
  const fd = await open(path, O_RDWR | O_APPEND | O_NOFOLLOW);
  if (fstatSync(fd).size === offset) return fd;
  closeSync(fd);
  throw new TransferError(409, "wrong_offset", `Cannot resume at ${offset}: the server has other bytes`);
}

/** Adapts a staged file to the public sink interface: closing the stream syncs, names and keeps the file. */
function asWritable(file: StagedFile): ReportingWritable {
  const result = deferred<SinkResult>();
  const writable = toWritable({
    write: file.write,
    async close() {
      await file.sync();
      await file.name();
      result.resolve(await file.keep());
    },
    abort: file.discard,
  });
  return { writable, result: result.promise };
}
