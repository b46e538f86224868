/** Fetches an age file from the link, in as many requests as it takes. */
import type { HttpReply } from "../../../http/client.ts";
import { NOTE_HEADER } from "../../../http/encryption.ts";
import { hasContentCoding } from "../../../http/header-value.ts";
import type { Chunks } from "../../../lib/chunks.ts";
import { PROCEED } from "../../proceed.ts";
import type { ContentRequests } from "../content-request.ts";

/**
 * Chromium takes a reply from the network only as fast as it is read. Firefox takes all that comes, into its memory, so
 * it and any other browser ask for a large file in parts.
 */
const READS_ON_DEMAND = navigator.userAgent.includes("Chrome/");
const PART_SIZE = 32 * 1024 * 1024;

interface Reply {
  headers: Headers;
  isPart: boolean;
  /** Where in the file a part ends. */
  end?: number;
  /** The size of the whole file. */
  size?: number;
  read(): Promise<Uint8Array | "broken" | undefined>;
  abort(): void;
}

/** The link has answered a request for the rest with a whole file, which may be another. */
export class StartedOver extends Error {
  readonly file: Ciphertext;

  constructor(file: Ciphertext) {
    super("The download keeps breaking, and the file has changed or cannot be resumed");
    this.file = file;
  }
}

/** One version of the file, from its first byte to its last. */
export class Ciphertext implements Chunks {
  /** In bytes, where it is known. */
  readonly size?: number;
  /** The note that came with its first reply. */
  readonly note: string | null;
  readonly #requests: ContentRequests;
  readonly #etag: string | null;
  #reply: Reply;
  #offset = 0;

  /** Waits for a turn, and asks for a file of about this size. */
  static async open(requests: ContentRequests, size = 0): Promise<Ciphertext> {
    const inParts = !READS_ON_DEMAND && size > PART_SIZE;
    return new Ciphertext(await ask(requests, inParts ? { range: partFrom(0) } : {}), requests);
  }

  private constructor(reply: Reply, requests: ContentRequests) {
    this.size = reply.size;
    this.note = reply.headers.get(NOTE_HEADER);
    this.#etag = reply.headers.get("etag");
    this.#requests = requests;
    this.#reply = reply;
  }

  async read(): Promise<Uint8Array | undefined> {
    for (let breaks = 0;;) {
      const chunk = await this.#reply.read();
      this.#requests.signal.throwIfAborted();
      if (chunk && chunk !== "broken") {
        this.#offset += chunk.length;
        this.#requests.moved();
        return chunk;
      }
      const hasEnded = this.size === undefined ? !chunk : this.#offset >= this.size;
      if (hasEnded) return undefined;
      if (this.#offset === this.#reply.end) await this.#requestRange(partFrom(this.#offset));
      else await this.#resume(breaks++);
    }
  }

  cancel(): void {
    this.#reply.abort();
  }

  async #resume(earlierBreaks: number): Promise<void> {
    this.#reply.abort();
    await this.#requests.recover(earlierBreaks);
    // Only a request for all the rest tells the link how much of the broken reply has arrived.
    await this.#requestRange(`bytes=${this.#offset}-`);
  }

  async #requestRange(range: string): Promise<void> {
    // A pipe has no ETag at first. The server then goes by our IP address; another file's bytes would fail to decrypt.
    this.#reply = await ask(this.#requests, this.#etag ? { range, "if-range": this.#etag } : { range });
    if (!this.#reply.isPart) throw new StartedOver(new Ciphertext(this.#reply, this.#requests));
  }
}

function partFrom(start: number): string {
  return `bytes=${start}-${start + PART_SIZE - 1}`;
}

async function ask(requests: ContentRequests, headers: Record<string, string>): Promise<Reply> {
  const reply = await requests.request(`?${PROCEED}=1`, { ...headers, [NOTE_HEADER]: "1" });
  const { body } = reply;
  const read = () => body.read().catch(() => "broken" as const);
  return { ...extentOf(reply), headers: reply.headers, read, abort: () => body.cancel(undefined) };
}

function extentOf({ status, headers }: HttpReply): Pick<Reply, "isPart" | "end" | "size"> {
  const [, last, size] = headers.get("content-range")?.match(/-(\d+)\/(\d+)$/) ?? [];
  if (status === 206 && size) return { isPart: true, end: Number(last) + 1, size: Number(size) };
  // A proxy that compresses gives the length of something else.
  const length = hasContentCoding(headers) ? null : headers.get("content-length");
  return { isPart: false, size: length === null ? undefined : Number(length) };
}
