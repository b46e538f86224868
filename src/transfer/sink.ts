import type { Source } from "./source.ts";

/** One incoming file. */
export interface Upload {
  /** A relative path with `/` between folders. It has no `..`, no control character and no leading dot. */
  name: string;
  /** The media type that the client gave, or `application/octet-stream`. */
  type: string;
  /** Bytes, where the client declared them. */
  size?: number;
  /** The form field that carried the file. */
  field?: string;
  /** The request that brought the file. Its body is being read already. */
  request: Request;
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
