import { type ChunkWriter, toWritable } from "../lib/chunks.ts";
import { type ConditionalUpload, type OpenSink, openSink, type Sink, sinkCapabilities } from "../transfer/sink.ts";
import { uploadOf } from "./metadata.ts";
import { type ResumableStore, storeCapabilities, type StoredUpload } from "./store.ts";

/** The destination of an upload, held open between its requests. */
export type HeldUpload = Pick<OpenSink, "commit" | "discard"> & { writer: Pick<ChunkWriter, "write"> };

/** Makes any sink resumable by holding its WritableStream open between requests. Each byte is written once. */
export function heldStore(
  sink: Sink,
  hold: (upload: ConditionalUpload, id: string) => HeldUpload | Promise<HeldUpload> = (upload) =>
    openLate(sink, upload),
): ResumableStore {
  const uploads = new Map<string, StoredUpload & { file: ConditionalUpload; open: HeldUpload }>();
  const store: ResumableStore = {
    async create(record, request) {
      const { conditions } = record;
      const file = { ...uploadOf(record, request), ...conditions && { conditions } };
      uploads.set(record.id, { record, offset: 0, file, open: await hold(file, record.id) });
    },
    get: (id) => Promise.resolve(uploads.get(id)),
    list: () => Promise.resolve([]),
    update(record) {
      uploads.get(record.id)!.record = record;
      return Promise.resolve();
    },
    append(id, offset, request) {
      const upload = uploads.get(id)!;
      if (offset === 0) upload.file.signal = request?.signal;
      return Promise.resolve(toWritable({
        async write(chunk) {
          const { length } = chunk;
          await upload.open.writer.write(chunk);
          upload.offset += length;
        },
      }));
    },
    async commit(id) {
      const upload = uploads.get(id)!;
      upload.result = await upload.open.commit();
      return upload.result;
    },
    async remove(id, reason) {
      const upload = uploads.get(id);
      uploads.delete(id);
      if (!upload?.result) await upload?.open.discard(reason);
    },
  };
  const { checksConditions } = sinkCapabilities.of(sink);
  return storeCapabilities.declare(store, { holdsOpen: true, checksConditions });
}

/** Opens the sink only for the first byte, or for an empty file, since opening may start a program. */
async function openLate(sink: Sink, upload: ConditionalUpload): Promise<HeldUpload> {
  await sinkCapabilities.of(sink).check?.(upload);
  let opening: Promise<OpenSink> | undefined;
  const open = () => opening ??= openSink(sink, upload);
  return {
    writer: { write: async (chunk) => await (await open()).writer.write(chunk) },
    commit: async () => await (await open()).commit(),
    discard: async (reason) => await opening?.then((opened) => opened.discard(reason), () => {}),
  };
}
