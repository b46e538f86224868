import { decodeBase64, encodeBase64 } from "hono/utils/encode";
import type { ResumableStore } from "../tus/store.ts";
import type { SinkResult } from "../transfer/sink.ts";
import { type Source, toSource } from "../transfer/source.ts";
import { type ChunkWriter, fromStream, toWritable } from "../lib/chunks.ts";
import { collect, limit } from "../lib/stages.ts";
import { TransferError } from "../lib/transfer-error.ts";
import { type ObjectNamespace, workerd } from "./bindings.ts";
import { callObject, unavailable } from "./durable-object.ts";
import type { R2Options, Target } from "./r2-upload.ts";
import type { StoredResult, UploadRecord } from "./upload-storage.ts";

const MAX_REPLY_BYTES = 64 * 1024;

/**
 * Keeps resumable uploads in R2, each with its state in an `UploadObject` of this namespace. Any number of handlers
 * may share it, so make one for each request.
 */
export function r2Store(namespace: ObjectNamespace, options: R2Options = {}): ResumableStore {
  const { prefix = "", ifExists = "rename", onStored } = options;

  function post(id: string, path: string, body: BodyInit): Promise<Response> {
    return callObject(namespace, id, path, { method: "POST", body });
  }

  function call<T = void>(id: string, action: string, argument: unknown = null): Promise<T> {
    return post(id, action, JSON.stringify(argument)).then(readJson<T>);
  }

  return {
    create(record) {
      const target: Target = { token: record.id, prefix, name: record.name, type: record.type, ifExists };
      return call(record.id, "create", { record, target });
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
      const ticket = await call<string>(id, "claim", offset);
      const send = (body: BodyInit) => post(id, `write/${ticket}`, body).then(readJson<number>);
      return toWritable(bodyWriter(send, offset));
    },
    async read(id) {
      const response = await post(id, "read", "null");
      return response.body!;
    },
    async commit(id, { type, request }) {
      const { target, offset: size, result: earlier } = await call<UploadRecord>(id, "place");
      if (earlier) return deserialize(earlier);
      const key = target.key!;
      const name = key.slice(target.prefix.length);
      const extra = await onStored?.({ key, name, type, size, request });
      const result = await serialize({ name, path: key, ...extra });
      return deserialize(await call<StoredResult>(id, "settle", result));
    },
    async remove(id, reason) {
      // A handler gives up an upload after any failure of its store, but an eviction must leave it to be resumed.
      if (reason instanceof TransferError && reason.code === "unavailable") return;
      await call(id, "remove");
    },
  };
}

async function readJson<T>(response: Response): Promise<T> {
  try {
    return await response.json();
  } catch (cause) {
    throw unavailable(cause);
  }
}

/** Writes the body of a request to the Durable Object. `send` makes the request, and gives the offset that it reached. */
function bodyWriter(send: (body: BodyInit) => Promise<number>, start: number): ChunkWriter {
  const { readable, writable } = new workerd.IdentityTransformStream();
  const writer = writable.getWriter();
  const storedOffset = send(readable);
  let offset = start;

  // An answer before the end is a failure. Nobody reads the body after it, so a write would wait for ever.
  const failure = storedOffset.then(() => unavailable(), (error: unknown) => error);
  let answered = false;
  let rejectWrite: ((error: unknown) => void) | undefined;
  failure.then((error) => {
    answered = true;
    rejectWrite?.(error);
  });

  return {
    async write(chunk) {
      if (answered) throw await failure;
      offset += chunk.length;
      await new Promise((resolve, reject) => {
        rejectWrite = reject;
        // The answer says why a write failed.
        writer.write(chunk).then(resolve, () => failure.then(reject));
      });
    },
    async close() {
      writer.close().catch(() => {});
      if (await storedOffset !== offset) throw unavailable();
    },
    async abort() {
      // Closed and not aborted, so that the bytes so far are stored.
      writer.close().catch(() => {});
      await failure;
    },
  };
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
