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
    openSink(sink, upload),
): ResumableStore {
  const uploads = new Map<string, StoredUpload & { open: HeldUpload }>();
  const store: ResumableStore = {
    async create(record, request) {
      const { conditions } = record;
      const open = await hold({ ...uploadOf(record, request), ...conditions && { conditions } }, record.id);
      uploads.set(record.id, { record, offset: 0, open });
    },
    get: (id) => Promise.resolve(uploads.get(id)),
    list: () => Promise.resolve([]),
    update(record) {
      uploads.get(record.id)!.record = record;
      return Promise.resolve();
    },
    append(id) {
      const upload = uploads.get(id)!;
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
