/** One transfer with a manifest, from the manifest to the receipt, for `put` and the upload page alike. */
import { pack, SMALL_SIZE } from "../http/bundle.ts";
import { RefusalError } from "../http/client.ts";
import type { Entry } from "../http/manifest.ts";
import { type Answer, MAX_ASKED, type Outcome, type Part, type Receipt } from "../http/receipt.ts";
import { RELAY_HEADER } from "../http/relay.ts";
import { inParallel } from "../lib/parallel.ts";
import { after } from "../lib/timers.ts";
import { TransferError } from "../lib/transfer-error.ts";
import { affectsOneFile } from "./errors.ts";
import type { ManifestClient, Offer, WithOutcomes } from "./manifest-client.ts";
import { unconfirmed } from "./replies.ts";

export interface TransferOptions extends Offer {
  entries: Entry[];
  takesBundles: boolean;
  /** Uploads at once: of one small file each, and of any others. */
  parallel: { small: number; large: number };
  /** Called with each answer, before any content is sent for it. */
  onAnswer(answer: WithOutcomes<Answer>): void;
  /** Called for a file that the receiver has stored or refused while others are still being sent. */
  onOutcome(index: number, outcome: Outcome): void;
  /** Whether an entry that the receiver wants is to be sent. */
  isToSend(index: number): boolean;
  /** The SHA-256 of a file's first bytes, in hex. */
  hashOf?(index: number, length: number): Promise<string | undefined>;
  /** Sends one upload. It calls `onSent` if all of it has gone out, or may have, also if it then fails. */
  send(parts: Part[], onSent: () => void): Promise<void>;
}

/** Manifests in a row after which no less was left to send than before. */
const MAX_FRUITLESS = 3;
/** Milliseconds for which files that have been sent wait for others, before the receiver is asked about them. */
const ASK_AFTER = 250;

/** The error for an upload that was given up for the sake of one of its files. The others go again. */
export class UploadStopped extends Error {}

/**
 * Sends the manifest, then what the receiver wants, and then asks for the receipt. It begins again with the manifest
 * where the receiver has restarted, has given its turn to another, or lacks something that seemed to have arrived.
 */
export class ManifestTransfer<Body> {
  /** Why entries are not sent again, by their indexes. The receipt may know better. */
  readonly errors = new Map<number, TransferError>();
  /** The entries whose content has gone out. */
  readonly sent = new Set<number>();
  readonly #client: ManifestClient<Body>;
  readonly #options: TransferOptions;
  /** The entries that have been sent for the last answer, and not yet asked about. */
  #unasked: number[] = [];
  #cancelAsking?: () => void;

  constructor(client: ManifestClient<Body>, options: TransferOptions) {
    this.#client = client;
    this.#options = options;
  }

  async run(): Promise<WithOutcomes<Receipt>> {
    const { abandons, replaces, adds, onAnswer } = this.#options;
    let { id, earlier } = this.#options;
    let least = Infinity;
    let awaitsReceipt = false;
    for (let fruitless = 0;;) {
      try {
        const answer = await this.#client.offer({ id, earlier, abandons, replaces, adds });
        [id, earlier] = [answer.id, undefined];
        if (!answer.continues) this.#onForgotten(answer.outcomes);
        onAnswer(answer);
        const parts = await this.#partsFor(answer.outcomes);
        const left = parts.reduce((sum, part) => sum + 1 + this.#sizeOf(part, 0), 0);
        fruitless = left < least ? 0 : fruitless + 1;
        least = Math.min(least, left);
        awaitsReceipt = false;
        try {
          await this.#sendAll(parts);
          awaitsReceipt = true;
          const receipt = await this.#client.receipt();
          if (fruitless === MAX_FRUITLESS || this.#wanted(receipt.outcomes).length === 0) return receipt;
          awaitsReceipt = false;
        } catch (error) {
          if (!isTicketVoid(error) || fruitless === MAX_FRUITLESS) throw error;
        }
      } catch (error) {
        const isInDoubt = awaitsReceipt && this.sent.size > 0 && error instanceof TransferError;
        throw isInDoubt && error.code !== "stopped" ? unconfirmed(error) : error;
      }
    }
  }

  /** A receiver that keeps no record, such as a program's, has been restarted. It would take the same file twice. */
  #onForgotten(outcomes: Outcome[]): void {
    for (const index of this.sent) {
      if (outcomes[index]!.state === "wanted") this.errors.set(index, unconfirmed("The receiver has been restarted"));
    }
  }

  #wanted(outcomes: Outcome[]): number[] {
    const { entries, isToSend } = this.#options;
    return [...outcomes.keys()].filter((index) =>
      outcomes[index]!.state === "wanted" && entries[index]!.kind === "file" && !this.errors.has(index) &&
      isToSend(index)
    );
  }

  async #partsFor(outcomes: Outcome[]): Promise<Part[]> {
    const parts: Part[] = [];
    for (const index of this.#wanted(outcomes)) {
      const { offset = 0, sha256 } = outcomes[index] as Outcome & { state: "wanted" };
      const agrees = sha256 === undefined || sha256 === await this.#options.hashOf?.(index, offset);
      parts.push([index, agrees ? offset : 0]);
    }
    return parts;
  }

  #sizeOf([index, offset]: Part, ifUnknown = Infinity): number {
    return (this.#options.entries[index]!.size ?? ifUnknown) - offset;
  }

  async #sendAll(parts: Part[]): Promise<void> {
    const { takesBundles, parallel } = this.#options;
    const uploads = pack(parts, (part) => takesBundles && part[1] === 0 ? this.#sizeOf(part) : Infinity);
    const isSmall = ([first, second]: Part[]) => parallel.small > 0 && !second && this.#sizeOf(first!) <= SMALL_SIZE;
    let failure: { error: unknown } | undefined;
    const send = async (upload: Part[]) => {
      if (!failure) await this.#send(upload).catch((error) => failure ??= { error });
    };
    await Promise.all([
      inParallel(uploads.filter(isSmall), parallel.small, send),
      inParallel(uploads.filter((upload) => !isSmall(upload)), parallel.large, send),
    ]);
    this.#cancelAsking?.();
    this.#cancelAsking = undefined;
    this.#unasked = [];
    if (failure) throw failure.error;
  }

  /** Only the receiver's word counts, and a long transfer should not keep all of that for its end. */
  #askLater(): void {
    const unasked = this.#unasked;
    this.#cancelAsking ??= after(ASK_AFTER, async () => {
      const indexes = unasked.splice(0, MAX_ASKED);
      const outcomes = await this.#client.outcomesOf(indexes).catch(() => undefined);
      if (unasked !== this.#unasked) return;
      if (!outcomes) unasked.push(...indexes);
      outcomes?.forEach((outcome, at) => outcome.state === "wanted" || this.#options.onOutcome(indexes[at]!, outcome));
      this.#cancelAsking = undefined;
      if (unasked.length > 0) this.#askLater();
    });
  }

  /** The receiver drops the bytes of an entry that it has, so a bundle that fails can be sent again in parts. */
  async #send(all: Part[]): Promise<void> {
    const parts = all.filter(([index]) => this.#options.isToSend(index));
    if (parts.length === 0) return;
    try {
      await this.#options.send(parts, () => parts.forEach(([index]) => this.sent.add(index)));
      this.#unasked.push(...parts.map(([index]) => index));
      this.#askLater();
    } catch (error) {
      if (error instanceof UploadStopped) return await this.#send(parts);
      // The receipt will tell.
      if (error instanceof TransferError && error.code === "unconfirmed" && error.cause instanceof RefusalError) return;
      if (!affectsOneFile(error)) throw error;
      if (parts.length === 1) return void this.errors.set(parts[0]![0], error);
      const half = parts.length >> 1;
      await this.#send(parts.slice(0, half));
      await this.#send(parts.slice(half));
    }
  }
}

function isTicketVoid(error: unknown): boolean {
  return error instanceof RefusalError && error.status === 404 && !error.replyHeaders.has(RELAY_HEADER);
}
