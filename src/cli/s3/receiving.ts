import { setMaxListeners } from "node:events";
import { toWritable } from "../../lib/chunks.ts";
import { within } from "../../lib/timers.ts";
import { stopped } from "../../lib/transfer-error.ts";
import { avoidFiles } from "../../objects/names.ts";
import { IF_FREE } from "../../objects/service.ts";
import { type ObjectOptions, objectSink } from "../../objects/sink.ts";
import { checkWritable } from "../../s3/checks.ts";
import { s3Service } from "../../s3/s3-service.ts";
import { echoing } from "../../sinks/echo.ts";
import { onCleanUp } from "../../system/io/clean-up.ts";
import { openSink, type Sink, sinkCapabilities, wrapSink } from "../../transfer/sink.ts";
import type { ConsumableStore } from "../../tus/store.ts";
import { connect } from "./connection.ts";
import { folderLocation, spell } from "./location.ts";

/** For how long a bucket that does not answer may hold up the exit. */
const EXIT_WAITS_MS = 15_000;

/** The flags that bear on a bucket. */
interface BucketOptions extends Pick<ObjectOptions, "ifExists"> {
  echo?: boolean;
  unpack?: boolean;
}

/** What `receive` needs of a bucket. The store is there for `--unpack`. */
interface OpenBucket {
  sink: Sink;
  destination: string;
  store?: ConsumableStore;
}

/** Opens `s3://BUCKET/PREFIX/` as a destination, once it is sure that it can be written. */
export async function openBucket(operand: string, { ifExists, echo, unpack }: BucketOptions): Promise<OpenBucket> {
  const location = folderLocation(operand);
  const { bucket, key: prefix } = location;
  const destination = spell(location);
  const stop = new AbortController();
  // Each part on its way listens to it, and Node 20 warns of more than ten.
  setMaxListeners(0, stop.signal);
  const service = await connect(bucket, `Cannot save into "${destination}"`, async (client) => {
    const service = s3Service(client, { prefix, stopped: stop.signal });
    // Every rule but one must learn whether a name is taken.
    await checkWritable(client, prefix, ifExists === "overwrite" ? undefined : service.bucket.head);
    return service;
  });
  onCleanUp(() => stop.abort(stopped()));

  const objects = objectSink(service, { prefix, ifExists, onStored: ({ key }) => ({ path: spell({ bucket, key }) }) });
  sinkCapabilities.declare(objects, {
    ...sinkCapabilities.of(objects),
    // A bucket has no folders, but its tools show an empty object whose key ends in a slash as one.
    async markFolder(name) {
      await avoidFiles(service, prefix, `${name}/`, "fail");
      const onlyIf = ifExists === "overwrite" ? undefined : IF_FREE;
      await service.withRetries(() => service.bucket.put(`${prefix}${name}/`, new Uint8Array(0), { onlyIf }));
    },
  });
  const tidy = discardingAtExit(objects, stop.signal);
  const sink = echo ? echoing(tidy) : tidy;
  if (!unpack) return { sink, destination };
  const { spoolingStore } = await import("../../sinks/unpack/spooling-store.ts");
  return { sink, destination, store: spoolingStore(sink) };
}

/** Keeps the process from ending before the parts and the claim of each unfinished upload are gone. */
function discardingAtExit(sink: Sink, stop: AbortSignal): Sink {
  return wrapSink(sink, async (upload) => {
    const { writer, result } = await openSink(sink, upload);
    stop.throwIfAborted();
    let discarded: Promise<void> | undefined;
    // A second abort of a stream would not wait for the first.
    const abort = (reason: unknown) => discarded ??= writer.abort(reason).finally(forget);
    const forget = onCleanUp(() => within(EXIT_WAITS_MS, abort(stopped())));
    const writable = toWritable({
      write: (chunk) => writer.write(chunk).catch((error) => abort(error).then(() => Promise.reject(error))),
      close: () => writer.close().finally(forget),
      abort,
    });
    return { writable, result };
  });
}
