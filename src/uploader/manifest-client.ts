/** The requests that begin and end a transfer with a manifest. On an encrypted link, their replies are authenticated. */
import type { ClientSeals } from "../age/seals.ts";
import { type HttpReply, type HttpRequest, RefusalError, TransientError } from "../http/client.ts";
import { isCount, JSON_LINES_TYPE, jsonLines, readJsonLines } from "../http/json-lines.ts";
import { type Entry, writeManifest } from "../http/manifest.ts";
import {
  type Answer,
  type ManifestHead,
  type Outcome,
  type Receipt,
  RECEIPT_VERSION,
  TICKET_METADATA,
} from "../http/receipt.ts";
import type { WorkOptions } from "../http/retrying-client.ts";
import { encodeMetadata } from "../http/tus.ts";
import { randomHex } from "../lib/hex.ts";
import { collect } from "../lib/stages.ts";
import { TransferError } from "../lib/transfer-error.ts";
import { badReply } from "./replies.ts";
import type { TusClient } from "./tus-client.ts";

export interface ManifestClientOptions<Body> extends WorkOptions {
  seals?: ClientSeals;
  bodyOf(bytes: Uint8Array<ArrayBuffer>): Body;
}

/** What a manifest says of its transfer, and of the client's earlier ones. */
export type Offer = Omit<ManifestHead, "nonce" | "secret">;

export type WithOutcomes<Head> = Head & { outcomes: Outcome[] };

/** The head of a receipt may name every file. */
const MAX_LINE_LENGTH = 32 * 1024 * 1024;

export class ManifestClient<Body> {
  /** The ticket of the last answer. */
  ticket?: string;
  /** Whether the receiver may have begun the transfer. */
  wasOffered = false;
  readonly #client: TusClient<Body>;
  readonly #entries: Entry[];
  readonly #options: ManifestClientOptions<Body>;

  constructor(client: TusClient<Body>, entries: Entry[], options: ManifestClientOptions<Body>) {
    this.#client = client;
    this.#entries = entries;
    this.#options = options;
  }

  /** The tus metadata of each request that belongs to the last answer. */
  get metadata(): Record<string, string> {
    return { [TICKET_METADATA]: this.ticket ?? "" };
  }

  /** Sends the manifest, and waits for a turn. */
  async offer(transfer: Offer): Promise<WithOutcomes<Answer>> {
    const client = this.#client;
    const { seals } = this.#options;
    const nonce = randomHex(16);
    const head: ManifestHead = { ...transfer, nonce, secret: seals?.secret };
    const manifest = await collect(writeManifest(head, this.#entries.length, this.#entries));
    const body = await seals?.manifest.seal(manifest) ?? manifest;
    client.isAdmitted = false;
    this.wasOffered = true;
    const { id, ticket, continues, outcomes } = await this.#ask(nonce, async () => {
      for (;;) {
        const reply = await client.requestAdmission(this.#post("manifest", body));
        if (reply) return reply;
      }
    }).catch((error) => {
      if (error instanceof RefusalError && !this.ticket) this.wasOffered = false;
      throw error;
    });
    const isOurs = id === transfer.id || transfer.earlier?.includes(id as string);
    if (!isOurs || typeof ticket !== "string") throw badReply("it is not an answer to the manifest");
    client.isAdmitted = true;
    this.ticket = ticket;
    return { id: id as string, ticket, continues: continues === true, outcomes };
  }

  async receipt(): Promise<WithOutcomes<Receipt>> {
    const nonce = randomHex(16);
    const body = await this.#step({ step: "receipt", nonce });
    const reply = await this.#ask(nonce, () => this.#client.request(this.#post("receipt", body)));
    const { isWhole, isLinkSpent, missing, outcomes } = reply;
    if (!isTexts(missing)) throw badReply("it is not a receipt");
    return { isWhole: isWhole === true, isLinkSpent: isLinkSpent === true, missing, outcomes };
  }

  /** Asks once what has become of some entries so far. */
  async outcomesOf(indexes: number[]): Promise<Outcome[]> {
    const nonce = randomHex(16);
    const body = await this.#step({ step: "receipt", nonce, entries: indexes });
    const reply = await this.#client.request(this.#post("receipt", body));
    return (await this.#read(reply, nonce, indexes.map((index) => this.#entries[index]!))).outcomes;
  }

  /** Says that the receipt has been read. A whole transfer's id must not be used after this. */
  async close(): Promise<void> {
    await this.#client.cleanUp(this.#post("close", await this.#step({ step: "close" })));
  }

  /** Gives up the turn, so that other clients need not wait. The transfer can still be continued. */
  async leave(): Promise<void> {
    if (this.ticket) await this.#client.leave(this.metadata);
  }

  async #step(fields: object): Promise<Uint8Array<ArrayBuffer>> {
    const message = await collect(jsonLines([{ version: RECEIPT_VERSION, ticket: this.ticket, ...fields }]));
    return await this.#options.seals?.request.seal(message) ?? message;
  }

  #post(name: string, bytes: Uint8Array<ArrayBuffer>): HttpRequest<Body> {
    const { bodyOf, signal } = this.#options;
    const headers = {
      "content-type": JSON_LINES_TYPE,
      "content-length": String(bytes.length),
      ...name !== "manifest" && { "upload-metadata": encodeMetadata(this.metadata) },
    };
    return { method: "POST", url: this.#client.urlOf(name), headers, body: bodyOf(bytes), signal };
  }

  /** Repeats a request until its reply has been read whole. */
  #ask(nonce: string, request: () => Promise<HttpReply>): Promise<WithOutcomes<Record<string, unknown>>> {
    const { http } = this.#client;
    return http.retry(async () => {
      const reply = await request().catch((error) => {
        const isCut = error instanceof RefusalError && error.code === "disconnected";
        throw isCut ? new TransientError(error.message, { refusal: error }) : error;
      });
      const message = await this.#read(reply, nonce, this.#entries).catch((error) => {
        const isForged = error instanceof TransferError && error.status === 400;
        throw isForged ? badReply("it is not from the receiver that has the link's key") : error;
      });
      http.progress();
      return message;
    }, this.#options);
  }

  async #read({ body }: HttpReply, nonce: string, entries: Entry[]): Promise<WithOutcomes<Record<string, unknown>>> {
    const lines = readJsonLines(this.#options.seals?.reply.open(body) ?? body, MAX_LINE_LENGTH, badReply);
    try {
      const head = (await lines.next()).value;
      if (head?.version !== RECEIPT_VERSION || head.nonce !== nonce) throw badReply("it is for another request");
      const outcomes: Outcome[] = [];
      for await (const line of lines) {
        const entry = entries[outcomes.length];
        if (!entry || !isOutcome(line, entry)) throw badReply("it does not fit the manifest");
        outcomes.push(line);
      }
      if (outcomes.length < entries.length) throw badReply("it is cut off");
      return { ...head, outcomes };
    } finally {
      await body.cancel(undefined);
    }
  }
}

function isOutcome(line: Record<string, unknown>, { size = Infinity }: Entry): line is Outcome {
  const { state, offset = 0, path = "", result = "", skipped = [], code, message } = line;
  if (state === "wanted") return isCount(offset) && offset <= size;
  if (state === "stored") return isTexts([path, result]) && /^\w*$/.test(result as string) && isTexts(skipped);
  return typeof message === "string" && (state === "skipped" || (state === "refused" && typeof code === "string"));
}

function isTexts(value: unknown): value is string[] {
  return Array.isArray(value) && value.every((item) => typeof item === "string");
}
