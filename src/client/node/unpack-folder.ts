/** Unpacks a folder's downloaded archive into a private folder. */
import { closeSync } from "node:fs";
import { pipe, tap } from "../../lib/stages.ts";
import { directorySink } from "../../sinks/atomic-sink.ts";
import { cannotUnpack } from "../../sinks/unpack/tar-reader.ts";
import { unpacker } from "../../sinks/unpack/unpacker.ts";
import { fstat, open } from "../../system/io/descriptors.ts";
import { readRange } from "../../system/io/file-reader.ts";
import { CommitQueue } from "../../transfer/commit-queue.ts";
import { sinkCapabilities } from "../../transfer/sink.ts";

interface UnpackOptions {
  /** The archive's name, for messages. */
  name: string;
  signal: AbortSignal;
  /** Called for each link or device. These are not unpacked. */
  onSkip(name: string): void;
}

/** Resolves once every file is synced, with the sum of their sizes. */
export async function unpackFolder(archive: string, into: string, options: UnpackOptions): Promise<number> {
  const { signal, onSkip } = options;
  const name = options.name.split("/").pop()!;
  const stage = sinkCapabilities.of(directorySink(into)).stage!;
  const request = new Request("http://localhost/");
  const queue = new CommitQueue(() => {});
  const fd = await open(archive, "r");
  const file = readRange(fd, { start: 0, end: (await fstat(fd)).size }, { name, release: () => closeSync(fd) });
  let bytes = 0;
  try {
    const content = tap(file, () => signal.throwIfAborted());
    const entries = await unpacker(into, {})({ name, type: "application/x-tar", content });
    if (!(Symbol.asyncIterator in entries)) throw cannotUnpack(name, "it is not a tar archive");
    for await (const entry of entries) {
      await queue.room();
      if (entry.kind === "skipped") onSkip(entry.name);
      else if (entry.kind === "folder") queue.add({ name: async () => void await entry.make(), report() {} });
      else {
        const staged = await stage({ ...entry.file, request });
        await pipe(entry.file.content, staged).catch((error) => staged.discard().then(() => Promise.reject(error)));
        bytes += entry.file.size!;
        queue.add({ ...staged, keep: async () => void await staged.keep(), report() {} });
      }
    }
  } finally {
    await file.cancel?.(undefined);
    await queue.stored;
  }
  return bytes;
}
