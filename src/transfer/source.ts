import type { ByteRange } from "../http/range.ts";

export type { ByteRange };

/** Something to send. */
export interface Source {
  /** The file name offered to the client. */
  readonly name: string;
  /** The media type. Default: guessed from the name. */
  readonly type?: string;
  /** Bytes. With a size the reply has a Content-Length, and `stream` must honour ranges. */
  readonly size?: number;
  /** When the content last changed. */
  readonly modified?: Date;
  /** A string that changes whenever the content does; it becomes the ETag. Default: made from size and time. */
  readonly version?: string;
  /** The content, or a range of it. Called once for each attempt. */
  stream(range?: ByteRange): ReadableStream<Uint8Array> | Promise<ReadableStream<Uint8Array>>;
  /** For content that can change: a description of it as it is now. Called before each download. */
  refresh?(): Promise<Source>;
  /** For a sink's reply: called once no further stream will be asked for. */
  close?(): void;
}

/** The content's version as an entity tag. Stdin has one before it has a size, so that it can be resumed later. */
export function entityTagOf({ version, size, modified }: Source): string | undefined {
  if (version !== undefined) return `"${version.replace(/[^\w.-]/g, "")}"`;
  if (size === undefined) return undefined;
  return `"${size.toString(16)}-${modified?.getTime().toString(16) ?? 0}"`;
}

/** Presents a Blob or File as a Source. */
export function toSource(content: Source | Blob): Source {
  if (!(content instanceof Blob)) return content;
  const { name, lastModified } = content as Partial<File>;
  return {
    name: name?.split("/").pop() || "download",
    type: content.type || undefined,
    size: content.size,
    modified: lastModified ? new Date(lastModified) : undefined,
    stream: (range) => (range ? content.slice(range.start, range.end) : content).stream(),
  };
}
