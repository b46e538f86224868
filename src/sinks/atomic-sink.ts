import { toWritable } from "../lib/chunks.ts";
import { deferred } from "../lib/timers.ts";
import { saving } from "../lib/transfer-error.ts";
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
import { type Destination, type DirectoryOptions, folderDestination } from "./destination.ts";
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
  return atomicSink(folderDestination(path, options), options.echo);
}

/** Writes each upload to a temporary file, syncs it, and only then moves it into place. */
export function atomicSink(destination: Destination, echo = false): Sink {
  const isFirst = firstOfRequest();
  const isPrivate = destination.replaces;

  async function stage({ name, request, modified, executable, conditions }: ConditionalUpload): Promise<StagedFile> {
    const action = saving(name);
    const path = temporaryPath(destination.folder);
    const mode = executable ? 0o777 : 0o666;
    let fd: number;
    try {
      await destination.check(name, conditions);
      fd = await open(path, "wx+", isPrivate ? mode & 0o700 : mode);
    } catch (error) {
      throw systemError(action, error);
    }
    const closeFile = closer(fd);
    const forget = onCleanUp(() => removeQuietly(path));
    const writer = new FileWriter(fd, path);
    const echoes = echo && isFirst(request);
    let naming: Naming<SinkResult> | undefined;
    let discarded: Promise<void> | undefined;

    function discard(): Promise<void> {
      discarded ??= Promise.allSettled([
        naming ? naming.takeBack() : unlink(path),
        writer.discard().then(closeFile.offThread),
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
      naming = await destination.name({ path, isPrivate }, name, conditions);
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
  const check = ({ name, conditions }: ConditionalUpload) =>
    destination.check(name, conditions).catch((error) => Promise.reject(systemError(saving(name), error)));
  return sinkCapabilities.declare(sink, { checksConditions: true, check, stage });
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
