import { decodeBase64, encodeBase64 } from "hono/utils/encode";
import type { ResumableStore } from "../tus/store.ts";
import type { SinkResult } from "../transfer/sink.ts";
import { toSource } from "../transfer/source.ts";
import { borrowingWritable } from "../lib/lending.ts";
import { TransferError } from "../lib/transfer-error.ts";
import { type ObjectNamespace, workerd } from "./bindings.ts";
import { callObject, unavailable } from "./object-call.ts";
import type { R2Options } from "./r2-options.ts";
import type { Target } from "./r2-upload.ts";
import type { KeptResult, UploadRecord } from "./upload-record.ts";

const MAX_REPLY = 64 * 1024;

/**
 * Keeps resumable uploads in R2, each with its state in an `UploadObject` of this namespace. Any number of handlers
 * may share it, so make one for each request.
 */
export function r2Store(namespace: ObjectNamespace, options: R2Options = {}): ResumableStore {
  const { prefix = "", ifExists = "rename", onStored } = options;
  const post = (id: string, path: string, body: BodyInit) => callObject(namespace, id, path, { method: "POST", body });
  const answerOf = <T>(response: Response): Promise<T> =>
    response.json().catch((cause) => Promise.reject(unavailable(cause)));
  const call = <T = void>(id: string, action: string, argument: unknown = null) =>
    post(id, action, JSON.stringify(argument)).then(answerOf<T>);

  async function append(id: string, offset: number): Promise<WritableStream<Uint8Array>> {
    const ticket = await call<string>(id, "claim", offset);
    const { readable, writable } = new workerd.IdentityTransformStream();
    const writer = writable.getWriter();
    const stored = post(id, `write/${ticket}`, readable).then(answerOf<number>);
    // An answer before the end is a failure, and nobody reads the body after it.
    const failure = stored.then(() => unavailable(), (error) => error);
    let answered = false;
    let failWrite = (_error: unknown) => {};
    failure.then((error) => {
      answered = true;
      failWrite(error);
    });
    return borrowingWritable({
      write: (chunk) =>
        new Promise((resolve, reject) => {
          if (answered) return failure.then(reject);
          failWrite = reject;
          offset += chunk.length;
          writer.write(chunk).then(resolve, () => failure.then(reject));
        }),
      async close() {
        writer.close().catch(() => {});
        if (await stored !== offset) throw unavailable();
      },
      async abort() {
        writer.close().catch(() => {});
        await failure;
      },
    });
  }

  return {
    create(record) {
      const target: Target = { token: record.id, prefix, name: record.name, type: record.type, ifExists };
      return call(record.id, "create", { record, target });
    },
    async get(id) {
      const upload = await call<UploadRecord | null>(id, "get");
      if (!upload) return undefined;
      return { record: upload.record, offset: upload.offset, ...upload.result && { result: revive(upload.result) } };
    },
    // Each upload expires by its own alarm, and is found by its id; a handler has nothing to pick up.
    list: () => Promise.resolve([]),
    update: (record) => call(record.id, "update", record),
    append,
    read: async (id) => (await post(id, "read", "null")).body!,
    async commit(id, { type, request }) {
      const { target, offset: size, result } = await call<UploadRecord>(id, "place");
      if (result) return revive(result);
      const key = target.key!;
      const name = key.slice(target.prefix.length);
      const kept = await keep({ name, path: key, ...await onStored?.({ key, name, type, size, request }) });
      return revive(await call<KeptResult>(id, "settle", kept));
    },
    async remove(id, reason) {
      // A handler gives up an upload after any failure of its store, but an eviction must leave it to be resumed.
      if (!(reason instanceof TransferError && reason.code === "unavailable")) await call(id, "remove");
    },
  };
}

async function keep({ name, path, reply }: SinkResult): Promise<KeptResult> {
  if (!reply) return { name, path };
  const source = toSource(reply);
  const bytes = new Uint8Array(MAX_REPLY);
  let length = 0;
  try {
    for await (const chunk of await source.stream()) {
      if (length + chunk.length > MAX_REPLY) throw new RangeError("Cannot keep the reply: it is over 64 KiB");
      bytes.set(chunk, length);
      length += chunk.length;
    }
  } finally {
    source.close?.();
  }
  return {
    name,
    path,
    reply: { name: source.name, type: source.type, base64: encodeBase64(bytes.buffer.slice(0, length)) },
  };
}

function revive({ reply, ...rest }: KeptResult): SinkResult {
  return reply ? { ...rest, reply: new File([decodeBase64(reply.base64)], reply.name, { type: reply.type }) } : rest;
}
