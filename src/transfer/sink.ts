import { type Capabilities, defineCapabilities } from "../lib/capabilities.ts";
import { type ChunkWriter, fromWritable } from "../lib/chunks.ts";
import type { Conditions } from "./conditions.ts";
import type { Source } from "./source.ts";
import type { Tree, TreeFile, TreeOpener } from "./tree.ts";

/** One incoming file. */
export interface Upload {
  /** A relative path with `/` between folders. It has no `..`, no control character and no leading dot. */
  name: string;
  /** The media type that the client gave, or `application/octet-stream`. */
  type: string;
  /** Bytes, where the client declared them. */
  size?: number;
  /** When the file last changed, where the client says so. */
  modified?: Date;
  /** The form field that carried the file. */
  field?: string;
  /** The request that brought the file. Its body is being read already. */
  request: Request;
}

/** An upload as our own sinks get it. */
export interface ConditionalUpload extends Upload, TreeFile {
  /** Preconditions on the existing file of this name. Only `receive` sets them. */
  conditions?: Conditions;
  /** Set where the name is that of an earlier copy from the same transfer, which this one replaces. */
  replaces?: boolean;
  /** Aborted if the client goes while the sink is being opened. Default: the signal of `request`. */
  signal?: AbortSignal;
}

/** What a sink reports back. */
export interface SinkResult {
  /** The name that the file was stored under, for the client. */
  name?: string;
  /** Where it was stored, for the `done` event. The client never sees it. */
  path?: string;
  /** What to answer with, in place of the list of stored files. */
  reply?: Source | Blob;
}

/** A destination that reports back. A `result` with a reply that resolves before `close()` is answered at once. */
export interface ReportingWritable {
  writable: WritableStream<Uint8Array>;
  result: SinkResult | Promise<SinkResult>;
}

/** Opens the destination of one upload. `close()` commits and `abort()` discards. Chunks are the sink's to keep. */
export interface Sink {
  (
    upload: Upload,
  ): WritableStream<Uint8Array> | ReportingWritable | Promise<WritableStream<Uint8Array> | ReportingWritable>;
  /** Set where the destination holds one file, so that a transfer brings no more than that. */
  single?: boolean;
}

interface SinkCapabilities {
  /** Whether the sink can look up existing files, and so checks an upload's preconditions itself. */
  checksConditions?: boolean;
  /** Refuses an upload that opening would refuse, and has no effect. */
  check?(upload: ConditionalUpload): Promise<void>;
  /** Opens an upload's file so that its commit has separate steps, and the syncs of several files can overlap. */
  stage?(upload: ConditionalUpload): Promise<StagedFile>;
  /** Chooses the name for one transfer's top-level folder, by the rule for names that are taken. Throws to refuse it. */
  nameFolder?(name: string): Promise<string>;
  /** Under `update`: whether a file of this name, size and time is stored already. */
  isUnchanged?(file: Pick<Upload, "name" | "size" | "modified">): Promise<boolean>;
  /** Stands in for an empty folder, where the destination has no folders. */
  markFolder?(name: string): Promise<void>;
  /** For a destination that has folders, links and a memory of its own. */
  trees?(): Promise<TreeOpener<Sink>>;
}

export type SinkTree = Tree<Sink>;

export const sinkCapabilities: Capabilities<Sink, SinkCapabilities> = defineCapabilities("checksConditions");

/** Copies `single`, and what a sink knows of its destination, to a wrapper that passes every upload on to it. */
export function wrapSink(sink: Sink, wrapper: Sink): Sink {
  wrapper.single = sink.single;
  const { checksConditions, check, nameFolder, isUnchanged, markFolder } = sinkCapabilities.of(sink);
  return sinkCapabilities.declare(wrapper, { checksConditions, check, nameFolder, isUnchanged, markFolder });
}

/** A file that is written under a temporary name. Its steps are taken in this order, and one that fails discards it. */
export interface StagedFile {
  /** Whether `discard` can still undo `name`. It cannot where the file may replace another. */
  readonly revocable: boolean;
  /** The caller may reuse the chunk once this resolves. */
  write(chunk: Uint8Array): Promise<void>;
  /** Makes the bytes durable. */
  sync(): Promise<void>;
  /** Gives the file its final name. */
  name(): Promise<void>;
  /** Makes the name durable. */
  keep(): Promise<SinkResult>;
  /** Removes the file. Not to be called while a step other than `write` runs. */
  discard(): Promise<void>;
}

/** A sink's destination, whichever of its shapes the sink returned. */
export interface OpenSink {
  writer: ChunkWriter;
  result: Promise<SinkResult>;
  /** Closes the writer, and gives the result. */
  commit(): Promise<SinkResult>;
  /** Aborts the writer, and closes any reply. */
  discard(reason: unknown): Promise<void>;
}

/** Asks a sink for an upload's destination. */
export async function openSink(sink: Sink, upload: ConditionalUpload): Promise<OpenSink> {
  const opened = await sink(upload);
  const destination = "writable" in opened ? opened : { writable: opened, result: {} };
  const writer = fromWritable(destination.writable);
  const result: Promise<SinkResult> = Promise.resolve(destination.result).then((value) => value ?? {});
  // It is awaited only after a successful close.
  result.catch(() => {});
  return {
    writer,
    result,
    commit: () => writer.close().then(() => result),
    discard(reason) {
      result.then(closeReply, () => {});
      return writer.abort(reason);
    },
  };
}

export function closeReply({ reply }: SinkResult): void {
  if (reply && "close" in reply) reply.close?.();
}
