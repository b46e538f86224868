import { toWritable } from "../lib/chunks.ts";
import { randomHex } from "../lib/hex.ts";
import { type ConditionalUpload, openSink, type Sink, sinkCapabilities, type SinkTree, wrapSink } from "./sink.ts";
import { keyOf, NO_LINKS, topKeyOf, type TreeEntry, type TreeOpener } from "./tree.ts";

export const DEFAULT_EXPIRY: number = 24 * 60 * 60 * 1000;

/** How a sink's trees are opened: in its own way, or else in memory. */
export async function treesOf(sink: Sink): Promise<TreeOpener<Sink>> {
  return await sinkCapabilities.of(sink).trees?.() ?? (() => sinkTree(sink));
}

/** A tree that no later transfer can continue. */
export async function newTree(sink: Sink): Promise<SinkTree> {
  return (await treesOf(sink))(randomHex(16), DEFAULT_EXPIRY);
}

/** The tree of a sink that takes only files. What it remembers lasts as long as the process. */
function sinkTree(sink: Sink): SinkTree {
  const { nameFolder, isUnchanged, markFolder } = sinkCapabilities.of(sink);
  const tops = new Map<string, Promise<string>>();
  const copies = new Map<string, { name: string; version?: string; size?: number }>();

  async function placed(entry: TreeEntry, isFolder = false): Promise<string> {
    const [top, ...below] = entry.name.split("/");
    if (!nameFolder || (below.length === 0 && !isFolder)) return entry.name;
    const key = topKeyOf(entry);
    if (!tops.has(key)) tops.set(key, nameFolder(top!));
    const name = await tops.get(key)!.catch((error) => {
      tops.delete(key);
      throw error;
    });
    return [name, ...below].join("/");
  }

  async function open({ scope, version, offset: _, ...upload }: ConditionalUpload) {
    const entry = { name: upload.name, scope };
    // Only a sink that knows its names can replace one.
    const earlier = nameFolder && copies.get(keyOf(entry));
    const name = earlier?.name ?? await placed(entry);
    const opened = await openSink(sink, { ...upload, name, ...earlier && { replaces: true } });
    const result = opened.result.then((stored) => ({ name, ...stored }));
    let size = 0;
    const writable = toWritable({
      write(chunk) {
        size += chunk.length;
        return opened.writer.write(chunk);
      },
      abort: opened.writer.abort,
      async close() {
        await opened.writer.close();
        copies.set(keyOf(entry), { name: (await result).name, version, size });
      },
    });
    return { writable, result };
  }

  return {
    sink: wrapSink(sink, open),
    isRestored: false,
    get hasContent() {
      return copies.size > 0;
    },
    listed: [],
    sizes: () => [...copies].flatMap(([key, { size }]) => size === undefined ? [] : [[key, size] as [string, number]]),
    begin: () => Promise.resolve(),
    async examine(file) {
      const copy = copies.get(keyOf(file));
      if (copy && copy.version === file.version) return { storedAs: copy.name };
      return await isUnchanged?.(file) ? { storedAs: file.name } : { offset: 0 };
    },
    async placeFolder(folder, isEmpty) {
      const name = await placed(folder, true);
      if (!isEmpty) return name;
      await markFolder?.(name);
      return markFolder && name;
    },
    finish: (_, links) => Promise.resolve(links.map(() => NO_LINKS)),
    markStored: (file) => void copies.set(keyOf(file), { name: file.name, version: file.version }),
    discard: () => Promise.resolve(),
  };
}
