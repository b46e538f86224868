/** Fetches an age file from the link, in as many requests as it takes. */
import { type HttpReply, isOk } from "../../../http/client.ts";
import { NOTE_HEADER } from "../../../http/encryption.ts";
import { hasContentCoding } from "../../../http/header-value.ts";
import type { Chunks } from "../../../lib/chunks.ts";
import { backOff } from "../../../lib/retry.ts";
import { pause } from "../../../lib/timers.ts";
import { TransferError } from "../../../lib/transfer-error.ts";
import { PROCEED } from "../../proceed.ts";
import { refusalText, requestContent } from "../content-request.ts";
import { keepTrying, obstacle } from "../turn.ts";

const FIRST_RETRY_MS = 250;
/** Replies in a row that may break before they have brought a byte. */
const MAX_EMPTY_REPLIES = 4;
/**
 * Chromium takes a reply from the network only as fast as it is read. Firefox takes all that comes, into its memory, so
 * it and any other browser ask for a large file in parts.
 */
const READS_ON_DEMAND = navigator.userAgent.includes("Chrome/");
const PART_SIZE = 32 * 1024 * 1024;

const RUNNING = "Keep this page open.";
const RESUMING = "The connection broke. Trying again…";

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

/** The element that shows a download's status, and the signal that cancels it. */
export interface Watch {
  status: HTMLElement;
  signal: AbortSignal;
}

/** One version of the file, from its first byte to its last. */
export class Ciphertext implements Chunks {
  /** In bytes, where it is known. */
  readonly size?: number;
  /** The note that came with its first reply. */
  readonly note: string | null;
  readonly #watch: Watch;
  readonly #etag: string | null;
  #reply: Reply;
  #offset = 0;

  /** Waits for a turn, and asks for a file of about this size. */
  static async open(watch: Watch, size = 0): Promise<Ciphertext> {
    const inParts = !READS_ON_DEMAND && size > PART_SIZE;
    return new Ciphertext(await ask(watch, inParts ? { range: partFrom(0) } : {}), watch);
  }

  private constructor(reply: Reply, watch: Watch) {
    this.size = reply.size;
    this.note = reply.headers.get(NOTE_HEADER);
    this.#etag = reply.headers.get("etag");
    this.#watch = watch;
    this.#reply = reply;
  }

  async read(): Promise<Uint8Array | undefined> {
    for (let breaks = 0;;) {
      const chunk = await this.#reply.read();
      this.#watch.signal.throwIfAborted();
      if (chunk && chunk !== "broken") {
        this.#offset += chunk.length;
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
    if (earlierBreaks >= MAX_EMPTY_REPLIES) throw new Error("The connection keeps breaking at the same place");
    this.#reply.abort();
    this.#watch.status.textContent = RESUMING;
    await pause(backOff(earlierBreaks, FIRST_RETRY_MS));
    // Only a request for all the rest tells the link how much of the broken reply has arrived.
    await this.#requestRange(`bytes=${this.#offset}-`);
  }

  async #requestRange(range: string): Promise<void> {
    // A pipe has no ETag at first. The server then goes by our IP address; another file's bytes would fail to decrypt.
    this.#reply = await ask(this.#watch, this.#etag ? { range, "if-range": this.#etag } : { range });
    if (!this.#reply.isPart) throw new StartedOver(new Ciphertext(this.#reply, this.#watch));
  }
}

function partFrom(start: number): string {
  return `bytes=${start}-${start + PART_SIZE - 1}`;
}

/** Retries until the link itself answers. Rejects with the server's message if it refuses. */
async function ask({ status, signal }: Watch, headers: Record<string, string>): Promise<Reply> {
  const request = new AbortController();
  const abort = () => request.abort();
  signal.addEventListener("abort", abort, { signal: request.signal });
  signal.throwIfAborted();

  const trying = keepTrying(status, async () => {
    signal.throwIfAborted();
    // A range asks as a "part", or else our own broken reply would make the link look busy.
    const delay = await obstacle(headers.range ? "part" : "whole");
    if (delay && !signal.aborted) status.textContent = delay;
    const asked = { ...headers, [NOTE_HEADER]: "1" };
    return await requestContent(`?${PROCEED}=1`, asked, request.signal);
  }, signal);
  // Cancel does not wait for the pause between two tries.
  const cancelled = new Promise<never>((_, reject) => request.signal.onabort = reject);
  const response = await Promise.race([trying, cancelled]);
  if (!isOk(response)) throw new TransferError(response.status, "refused", await refusalText(response));
  // A screen reader reads out every assignment, also of the same text.
  if (status.textContent !== RUNNING) status.textContent = RUNNING;
  const read = () => response.body.read().catch(() => "broken" as const);
  return { ...extentOf(response), headers: response.headers, read, abort };
}

function extentOf({ status, headers }: HttpReply): Pick<Reply, "isPart" | "end" | "size"> {
  const [, last, size] = headers.get("content-range")?.match(/-(\d+)\/(\d+)$/) ?? [];
  if (status === 206 && size) return { isPart: true, end: Number(last) + 1, size: Number(size) };
  // A proxy that compresses gives the length of something else.
  const length = hasContentCoding(headers) ? null : headers.get("content-length");
  return { isPart: false, size: length === null ? undefined : Number(length) };
}
