/** How a file travels by tus: as it is, or encrypted. */
import { nameMetadata } from "../../http/tus.ts";
import type { Chunks } from "../../lib/chunks.ts";
import { typeOfName } from "../../transfer/download.ts";
import type { Confirmation } from "../../uploader/replies.ts";
import type { PutContext, Rereadable } from "./payload.ts";
import { printResult } from "./results.ts";

/** What is known of a file or a stream before it is sent. */
interface Described {
  name: string;
  size?: number;
  modified?: number;
}

/** The metadata, encoding and result printing of one upload of a file or stream. */
export interface Envelope {
  metadata: Record<string, string>;
  /** The bytes to send. */
  aroundFile(file: Rereadable): Rereadable;
  aroundStream(chunks: Chunks): Chunks;
  /** Converts a count of bytes sent to bytes of content. */
  contentSize(sent: number): number;
  /** The name that the server gave it, where that is worth telling. */
  pathOf(stored: Confirmation): string | undefined;
  printResult(context: PutContext, stored: Confirmation, earlier: Promise<unknown>): Promise<void>;
  /** Prints the only copy of the key after a failure that may have left the file stored. Never rejects. */
  printKey?(context: PutContext, earlier: Promise<unknown>): Promise<void>;
}

/** Makes the envelopes of a run that encrypts. */
export interface Encrypting {
  /** Whether the key comes from the link, so that the server can decrypt. Otherwise each file gets its own. */
  isForLink: boolean;
  /** The link's key, if so. */
  recipient?: string;
  envelopeFor(file: Described): Promise<Envelope>;
}

export function plainEnvelope({ name, modified }: Described): Envelope {
  return {
    metadata: { ...nameMetadata(name), filetype: typeOfName(name) ?? "", lastModified: String(modified ?? "") },
    aroundFile: (file) => file,
    aroundStream: (chunks) => chunks,
    contentSize: (sent) => sent,
    pathOf: (stored) => stored.name,
    printResult,
  };
}
