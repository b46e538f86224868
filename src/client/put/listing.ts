/** What `put` sends, as the entries of a manifest and the content of their uploads. */
import type { Entry } from "../../http/manifest.ts";
import type { Part } from "../../http/receipt.ts";
import type { Chunks } from "../../lib/chunks.ts";
import { randomHex } from "../../lib/hex.ts";
import { prepend, tap } from "../../lib/stages.ts";
import type { UploadContent } from "../../uploader/tus-upload.ts";
import { rereadableContent } from "./content.ts";
import type { Envelope } from "./envelope.ts";
import { inMemory, joined } from "./joined.ts";
import type { OutgoingStream, OutgoingTree, Payload, Rereadable } from "./payload.ts";
import type { Reported } from "./reports.ts";
import { sourceLost, StreamWindow } from "./stream-window.ts";

/** Encrypts one upload. */
export type Sealer = () => Promise<Pick<Envelope, "aroundFile" | "aroundStream" | "contentSize">>;

export interface Listing {
  entries: Entry[];
  /** The first entries, which have content to send. */
  files: Reported[];
  isStream: boolean;
  /** The upload of some parts, which begins with their line. `contentSize` undoes what encryption adds to a count. */
  contentOf(
    line: Uint8Array,
    parts: Part[],
  ): Promise<{ content: UploadContent<Chunks>; contentSize(sent: number): number }>;
  bytesOf?(index: number): Rereadable;
  /** A stream's length, once it has ended. */
  streamSize?(): number | undefined;
}

const unchanged = (sent: number) => sent;

export async function listingOf(payload: Payload, signal: AbortSignal, seal?: Sealer): Promise<Listing> {
  if ("files" in payload) return treeListing(payload, seal);
  return seal ? sealedStreamListing(payload, signal, seal) : await streamListing(payload, signal);
}

/** What could not be read is listed too, so that the receiver knows that the transfer is not whole. */
function treeListing({ files, others, unreadable }: OutgoingTree, seal?: Sealer): Listing {
  const entries = files.map(({ name, entry }) => name === entry.path ? entry : { ...entry, path: name });
  const lost = unreadable.flatMap(({ name }): Entry[] => name ? [{ path: name, kind: "file", size: 0 }] : []);
  return {
    entries: [...entries, ...others, ...lost],
    files,
    isStream: false,
    bytesOf: (index) => files[index]!,
    async contentOf(line, parts) {
      const rests = parts.map(([index, offset]): Rereadable => {
        return { size: files[index]!.size - offset, open: (start) => files[index]!.open(offset + start) };
      });
      const bytes = joined([inMemory(line), ...rests]);
      const envelope = await seal?.();
      return {
        content: rereadableContent(envelope?.aroundFile(bytes) ?? bytes),
        contentSize: envelope?.contentSize ?? unchanged,
      };
    },
  };
}

function oneStream(name: string, size?: number): Pick<Listing, "entries" | "files" | "isStream"> {
  return {
    entries: [{ path: name, kind: "file", size, stamp: randomHex(8) }],
    files: [{ name, size }],
    isStream: true,
  };
}

function windowOf(chunks: Chunks, signal: AbortSignal): StreamWindow {
  const window = new StreamWindow(chunks);
  signal.addEventListener("abort", () => window.close(signal.reason));
  return window;
}

/** One window serves every upload, so that the stream can go on after a new manifest. */
async function streamListing({ name, chunks }: OutgoingStream, signal: AbortSignal): Promise<Listing> {
  const window = windowOf(chunks, signal);
  await window.gather();
  return {
    ...oneStream(name, window.size),
    streamSize: () => window.size,
    contentOf(line, parts) {
      const shift = parts[0]![1] - line.length;
      const content: UploadContent<Chunks> = {
        get size() {
          return window.size === undefined ? undefined : window.size - shift;
        },
        async piece(offset, most) {
          const head = line.subarray(offset);
          const { length, body } = await window.piece(offset + head.length + shift, most - head.length);
          return { length: head.length + length, body: prepend(head, body!) };
        },
      };
      return Promise.resolve({ content, contentSize: unchanged });
    },
  };
}

/** Only the ciphertext is held, so it has one upload. */
function sealedStreamListing({ name, chunks }: OutgoingStream, signal: AbortSignal, seal: Sealer): Listing {
  let size: number | undefined;
  return {
    ...oneStream(name),
    streamSize: () => size,
    async contentOf(line) {
      if (size !== undefined) throw sourceLost();
      size = 0;
      const { aroundStream, contentSize } = await seal();
      const content = windowOf(aroundStream(prepend(line, tap(chunks, ({ length }) => size! += length))), signal);
      await content.gather();
      return { content, contentSize };
    },
  };
}
