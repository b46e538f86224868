import { decodeBase64, encodeBase64 } from "hono/utils/encode";
import { fromStream, toStream, toWritable } from "../lib/chunks.ts";
import { collect, limit } from "../lib/stages.ts";
import { TransferError } from "../lib/transfer-error.ts";
import { ruleOf } from "../objects/names.ts";
import type { ObjectUploadState } from "../objects/upload.ts";
import type { SinkResult } from "../transfer/sink.ts";
import { type Source, toSource } from "../transfer/source.ts";
import { uploadOf } from "../tus/metadata.ts";
import { type ResumableStore, storeCapabilities } from "../tus/store.ts";
import type { ObjectNamespace } from "./bindings.ts";
import { asUnavailable, callObject, fetchObject, repeatable } from "./durable-object.ts";
import { largeChunks } from "./large-chunks.ts";
import type { R2Options } from "./r2-sink.ts";
import { withRetries } from "./transient.ts";
import type { StoredResult, UploadRecord } from "./upload-storage.ts";
import { type Send, uploadWriter } from "./upload-writer.ts";

const MAX_REPLY_BYTES = 64 * 1024;

/**
 * Keeps resumable uploads in R2, each with its state in an `UploadObject` of this namespace. Any number of handlers
 * may share it, so make one for each request.
 */
export function r2Store(namespace: ObjectNamespace, options: R2Options = {}): ResumableStore {
  const { prefix = "", onStored } = options;
  const ifExists = ruleOf(options.ifExists);

  async function post<T>(id: string, path: string, body: BodyInit): Promise<T> {
    const response = await fetchObject(namespace, id, path, { method: "POST", body });
    return await response.json();
  }

  /** Calls the upload's Durable Object, with retries: every action is idempotent. */
  function call<T = void>(id: string, action: string, argument: unknown = null): Promise<T> {
    return repeatable(() => post<T>(id, action, JSON.stringify(argument)));
  }

  const store: ResumableStore = {
    create(record, request) {
      const { id, name, type, conditions } = record;
      const modified = uploadOf(record, request).modified?.getTime();
      const target: ObjectUploadState = { token: id, prefix, name, type, ifExists, conditions, modified };
      return call(id, "create", { record, target });
    },
    async get(id) {
      const upload = await call<UploadRecord | null>(id, "get");
      if (!upload) return undefined;
      const { record, offset, result } = upload;
      return result ? { record, offset, result: deserialize(result) } : { record, offset };
    },
    // Each upload expires by its own alarm, and is found by its id; a handler has nothing to pick up.
    list: () => Promise.resolve([]),
    update: (record) => call(record.id, "update", record),
    async append(id, offset) {
      async function claim(): Promise<Send> {
        const ticket = await call<string>(id, "claim", offset);
        return (body) => post<number>(id, `write/${ticket}`, body);
      }
      return toWritable(await uploadWriter(claim, offset));
    },
    async read(id) {
      return bytesOf(await callObject(namespace, id, "read", { method: "POST", body: "null" }));
    },
    async commit(id, { type, request }) {
      const { target, offset: size, result: earlier } = await call<UploadRecord>(id, "place");
      if (earlier) return deserialize(earlier);
      const key = target.key!;
      const name = key.slice(target.prefix.length);
      const extra = await withRetries(async () => await onStored?.({ key, name, type, size, request }));
      const result = await serialize({ name, path: key, ...extra });
      return deserialize(await call<StoredResult>(id, "settle", result));
    },
    async remove(id, reason) {
      // A handler removes an upload after any failure of its store, but after a temporary one it must stay resumable.
      if (reason instanceof TransferError && reason.code === "unavailable") return;
      await call(id, "remove");
    },
  };
  return storeCapabilities.declare(store, { checksConditions: true });
}

/** A response's body. A break becomes `unavailable`, since any other error would have the upload discarded. */
function bytesOf(response: Response): ReadableStream<Uint8Array> {
  const chunks = largeChunks(response.body!);
  return toStream({
    read: () => chunks.read().catch((error) => Promise.reject(asUnavailable(error))),
    cancel: chunks.cancel,
  });
}

async function serialize({ name, path, reply }: SinkResult): Promise<StoredResult> {
  if (!reply) return { name, path };
  const source = toSource(reply);
  try {
    const bytes = await readReply(source);
    const base64 = encodeBase64(bytes.slice().buffer);
    return { name, path, reply: { name: source.name, type: source.type, base64 } };
  } finally {
    source.close?.();
  }
}

async function readReply(source: Source): Promise<Uint8Array<ArrayBuffer>> {
  const chunks = limit(fromStream(await source.stream()), (total) => {
    if (total > MAX_REPLY_BYTES) throw new RangeError("Cannot keep the reply: it is over 64 KiB");
  });
  try {
    return await collect(chunks);
  } catch (error) {
    await chunks.cancel?.(error);
    throw error;
  }
}

function deserialize({ reply, ...rest }: StoredResult): SinkResult {
  if (!reply) return rest;
  return { ...rest, reply: new File([decodeBase64(reply.base64)], reply.name, { type: reply.type }) };
}
