import { toWritable } from "../lib/chunks.ts";
import { randomHex } from "../lib/hex.ts";
import { deferred } from "../lib/timers.ts";
import { needsFreeName } from "../transfer/conditions.ts";
import { type ConditionalUpload, type Sink, sinkCapabilities, type SinkResult, type Upload } from "../transfer/sink.ts";
import { isSameFile } from "./metadata.ts";
import { avoidFiles, fitsKey, nameFolder, ruleOf } from "./names.ts";
import { PartBuffer } from "./part-buffer.ts";
import type { ObjectService, UploadedPart } from "./service.ts";
import { ObjectUpload } from "./upload.ts";

const TOKEN_BYTES = 16;

/** A file that is now an object in the bucket. */
export interface StoredFile {
  key: string;
  /** The key without the prefix. */
  name: string;
  type: string;
  size: number;
  /** The request that brought its last bytes. */
  request: Request;
}

/** How uploads become objects. */
export interface ObjectOptions {
  /** Put before each name to make its key. Default: none. */
  prefix?: string;
  /**
   * When a key is taken: number the new file (`a (1).txt`), replace the old one, or answer 409. `update` replaces too,
   * but a client that lists its files first need not send those of the same size and time. Default: `rename`.
   */
  ifExists?: "rename" | "overwrite" | "update" | "fail";
  /**
   * Called once a file is stored; what it returns joins the result. If it throws, the upload fails and the object is
   * deleted, except under `overwrite`. It may be called again for the same file: after it has thrown an error that
   * Cloudflare calls retryable, and by `r2Store` after a crash. `r2Store` keeps a `reply` of up to 64 KiB.
   */
  onStored?(file: StoredFile): SinkResult | void | Promise<SinkResult | void>;
}

/** The third argument of a Worker's `fetch`. */
export interface RequestContext {
  waitUntil(promise: Promise<unknown>): void;
}

/** Options of a sink that stores objects. */
export interface ObjectSinkOptions extends ObjectOptions {
  /** A Worker's `ctx`. Without it the runtime may stop a request whose client has gone before it has cleaned up. */
  context?: RequestContext;
}

/** A sink that stores each upload, of known length or not, as an object. It holds at most two parts in memory. */
export function objectSink(service: ObjectService, options: ObjectSinkOptions): Sink {
  const { prefix = "", onStored, context } = options;
  const rule = ruleOf(options.ifExists);

  /** Throws for a file that is sure to be refused. It writes nothing. */
  async function prepare({ name, type, size, modified, conditions, replaces }: ConditionalUpload) {
    const partSizes = service.partSizes(name, size);
    const token = randomHex(TOKEN_BYTES);
    // The preconditions were about another's file, and the earlier copy has met them.
    const terms = replaces ? { ifExists: "overwrite" as const } : { ifExists: rule, conditions };
    const place = await avoidFiles(service, prefix, name, needsFreeName(conditions) ? "fail" : terms.ifExists);
    const target = { token, prefix, name: place, type, ...terms, modified: modified?.getTime() };
    const upload = new ObjectUpload(service, target);
    await upload.check(size);
    return { upload, partSizes };
  }

  const sink: Sink = async (incoming) => {
    const { type, request } = incoming;
    const { upload, partSizes } = await prepare(incoming);
    const parts: UploadedPart[] = [];
    let bytesInParts = 0;
    const buffer = new PartBuffer(partSizes, async (part) => {
      parts.push(await upload.addPart(parts.length + 1, part));
      bytesInParts += part.length;
    });
    const result = deferred<SinkResult>();
    const ended = deferred();
    context?.waitUntil(ended.promise);

    async function discard(): Promise<void> {
      await buffer.drain().catch(() => {});
      await upload.discard().finally(ended.resolve);
    }
    async function fail(error: unknown): Promise<never> {
      await discard().catch(() => {});
      throw error;
    }
    async function commit(): Promise<void> {
      const rest = await buffer.drain();
      const key = await upload.finish(parts, rest);
      const storedName = key.slice(prefix.length);
      const size = bytesInParts + rest.length;
      const file = { key, name: storedName, type, size, request };
      const extra = await service.withRetries(async () => await onStored?.(file));
      result.resolve({ name: storedName, path: key, ...extra });
      ended.resolve();
    }

    const writable = toWritable({
      write: (chunk) => buffer.write(chunk).catch(fail),
      close: () => commit().catch(fail),
      abort: discard,
    });
    return { writable, result: result.promise };
  };

  async function isUnchanged({ name, size, modified }: Pick<Upload, "name" | "size" | "modified">): Promise<boolean> {
    if (options.ifExists !== "update" || !modified || !fitsKey(prefix + name)) return false;
    const head = await service.withRetries(() => service.bucket.head(prefix + name));
    return head !== null && isSameFile(head, size, modified);
  }

  return sinkCapabilities.declare(sink, {
    checksConditions: true,
    check: async (file) => void await prepare(file),
    nameFolder: (name) => nameFolder(service, prefix, name, rule),
    isUnchanged,
  });
}
