/** The requests that begin and end a transfer with a manifest. */
import { isCount, JSON_LINES_TYPE, jsonLines, parseObject } from "../../http/json-lines.ts";
import { badManifest, openManifest } from "../../http/manifest.ts";
import { type Answer, type ManifestHead, RECEIPT_VERSION } from "../../http/receipt.ts";
import { BoundedMap } from "../../lib/bounded-map.ts";
import type { Chunks } from "../../lib/chunks.ts";
import { networkOf } from "../../lib/shares.ts";
import { collect, limit } from "../../lib/stages.ts";
import { disconnected, TransferError } from "../../lib/transfer-error.ts";
import { type Exchange, isSpent, replyHeaders } from "../../transfer/exchange.ts";
import { archiveLimits, DEFAULT_MAX_FILES } from "../../transfer/limits.ts";
import { requestBody } from "../../transfer/request-body.ts";
import type { SinkTree } from "../../transfer/sink.ts";
import { displaced } from "../leftovers.ts";
import { badTus } from "../metadata.ts";
import { expired } from "../unfinished.ts";
import { overlaps } from "./expected.ts";
import { Intake, type IntakeOptions, type Round, tooManyOpen } from "./intake.ts";
import { grow, onAnswered, sizeOfManifest } from "./manifest-room.ts";
import { Plan } from "./plan.ts";
import { forget, remember, tidy, withId, withTicket } from "./registry.ts";

const MAX_CLOSED = 100_000;
const MAX_EARLIER = 8;
const MAX_REQUEST = 64 * 1024;
const TOKEN = /^[0-9a-f]{32,64}$/;

export class Intakes {
  readonly #options: IntakeOptions;
  /**
   * The ids of the transfers that have ended, and the nonces of the manifests that have had a receipt. A manifest that
   * is replayed would begin another transfer, or reopen one that its client has reported as whole.
   */
  readonly #closed = new BoundedMap<string, true>(MAX_CLOSED);

  constructor(options: IntakeOptions) {
    this.#options = options;
  }

  /** Reads all of a manifest before it waits for a turn, so that one which is refused spends not even a strict link. */
  async answer(exchange: Exchange): Promise<Response> {
    const { address, signal } = exchange.client;
    const body = requestBody(exchange);
    const waiting = new AbortController();
    const stopWaiting = () => waiting.abort();
    let refusal: TransferError | undefined;
    const refuse = () => {
      body.cancel(refusal = tooManyOpen());
      stopWaiting();
    };
    const manifest = { network: networkOf(address), size: 0, refuse };
    const onSize = (size: number) => {
      if (!refusal) grow(manifest, size);
      if (refusal) throw refusal;
    };
    if (signal?.aborted) stopWaiting();
    signal?.addEventListener("abort", stopWaiting);
    try {
      return await this.#answer({ ...exchange, client: { address, signal: waiting.signal } }, body, onSize);
    } catch (error) {
      throw refusal ?? error;
    } finally {
      onAnswered(manifest);
    }
  }

  async #answer(exchange: Exchange, body: Chunks, onSize: (size: number) => void): Promise<Response> {
    const { encryption, unpack, maxFiles = DEFAULT_MAX_FILES } = this.#options;
    let bytes = 0;
    let count = 0;
    onSize(sizeOfManifest(bytes, count));
    const counted = limit(body, (total) => onSize(sizeOfManifest(bytes = total, count)));
    const manifest = await openManifest(encryption?.manifest.open(counted) ?? counted, maxFiles);
    onSize(sizeOfManifest(bytes, count = manifest.head.count as number));
    const head = headFrom(manifest.head, encryption !== undefined);
    const limits = unpack ? archiveLimits(this.#options) : this.#options;
    const plan = new Plan(await manifest.entries(), head.adds === true, limits);
    if (exchange.gate.strict) plan.checkLimits();
    const seals = await encryption?.transfer(head.secret!);
    for (const id of [head.id, ...head.earlier ?? [], ...head.abandons ?? []]) await this.#takeOver(id);
    for (const id of head.abandons ?? []) await this.#abandon(id);
    const { intake, continues } = this.#intakeFor(exchange, head, plan);
    if (encryption) intake.nonces.set(head.nonce, true);
    try {
      const round = await intake.begin(exchange, plan, head.nonce, seals);
      intake.size = sizeOfManifest(bytes, count);
      remember(intake);
      const answer: Answer = { id: intake.id, ticket: round.ticket, continues };
      return await this.#reply(exchange, round, { nonce: head.nonce, ...answer });
    } finally {
      tidy();
    }
  }

  /** A request that names entries gets their outcomes so far, and ends nothing. */
  async receipt(exchange: Exchange, ticket: string): Promise<Response> {
    const { intake, round } = withTicket(ticket);
    const { nonce, entries } = await readStep(exchange, round, "receipt");
    if (entries !== undefined) {
      const isIndex = (index: unknown) => isCount(index) && index < round.plan.entries.length;
      if (!Array.isArray(entries) || !entries.every(isIndex)) throw badTus("it asks about entries that there are not");
      return await this.#reply(exchange, round, { nonce }, entries.map((index) => round.plan.outcomes[index]!));
    }
    for (const used of intake.nonces.keys()) this.#closed.set(used, true);
    intake.nonces.clear();
    await intake.settle(exchange, round);
    return await this.#reply(exchange, round, { nonce, ...round.receipt, isLinkSpent: await isSpent(exchange) });
  }

  /** The client has read the receipt. A transfer that is not whole can still be continued. */
  async close(exchange: Exchange, ticket: string): Promise<Response> {
    const { intake, round } = withTicket(ticket);
    await readStep(exchange, round, "close");
    if (round.receipt?.isWhole && intake.round === round && intake.isIdle) {
      this.#closed.set(intake.id, true);
      forget(intake);
      await intake.discard(expired());
    }
    if (round.receipt) intake.onReceiptRead();
    return new Response(null, { status: 204 });
  }

  async leave(ticket: string): Promise<void> {
    await withTicket(ticket).intake.leave();
  }

  async #abandon(id: string, reason = disconnected()): Promise<void> {
    const known = this.#own(id);
    this.#options.leftovers.delete(id);
    if (!known) return await this.#options.trees(id, this.#options.expiry).discard();
    forget(known);
    await known.discard(reason);
  }

  /** Another handler or process may be going on with the transfer. */
  readonly #displace = async (id: string, bytes: number): Promise<void> => {
    const known = this.#own(id);
    if (known ? known.isBusy : withId(id).length > 0) return;
    const tree = known?.tree ?? this.#options.trees(id, this.#options.expiry);
    if (known?.transfer.hasTurn || tree.partials!.size() <= bytes) await this.#abandon(id, displaced());
  };

  #intakeFor(exchange: Exchange, head: ManifestHead, plan: Plan): { intake: Intake; continues: boolean } {
    const { id, earlier = [], replaces, nonce } = head;
    if (this.#closed.has(id) || this.#closed.has(nonce)) {
      throw new TransferError(409, "closed", "This transfer has ended");
    }
    for (const candidate of [id, ...earlier]) {
      const known = this.#own(candidate);
      const tree = known?.tree ?? this.#options.trees(candidate, this.#options.expiry);
      if (!known && !tree.isRestored) continue;
      const isSame = candidate === id || !plan.adds || overlaps(tree, plan);
      if (isSame) return { intake: known ?? this.#add(candidate, tree), continues: true };
      known?.onSuperseded(exchange, candidate === replaces).catch(() => {});
    }
    return { intake: this.#add(id, this.#options.trees(id, this.#options.expiry)), continues: false };
  }

  #add(id: string, tree: SinkTree): Intake {
    const intake = new Intake(id, tree, this.#options, this.#displace);
    remember(intake);
    return intake;
  }

  #own(id: string): Intake | undefined {
    return withId(id).find(({ options }) => options === this.#options);
  }

  /** Has any other handler for the same folder let go of a transfer, so that this one can go on from its record. */
  async #takeOver(id: string): Promise<void> {
    const others = withId(id).filter(({ options }) => options !== this.#options);
    const place = others.length > 0 ? this.#options.trees(id, this.#options.expiry).place : undefined;
    for (const other of others.filter(({ tree }) => place !== undefined && tree.place === place)) {
      forget(other);
      await other.release(disconnected());
    }
  }

  async #reply(exchange: Exchange, { plan, seals }: Round, head: object, outcomes = plan.outcomes): Promise<Response> {
    const { finished } = this.#options;
    function* lines() {
      yield { version: RECEIPT_VERSION, ...head };
      for (const outcome of outcomes) {
        const isFetched = outcome.state === "stored" && outcome.result && !finished.isUnread(outcome.result);
        yield isFetched ? { ...outcome, result: undefined } : outcome;
      }
    }
    const message = await collect(jsonLines(lines()));
    const body = await seals?.reply.seal(message) ?? message;
    const headers = { "content-type": JSON_LINES_TYPE, "content-length": String(body.length) };
    return new Response(body, { headers: replyHeaders(exchange, headers) });
  }
}

function headFrom(head: Record<string, unknown>, needsSecret: boolean): ManifestHead {
  const { id, earlier = [], abandons = [], nonce, secret } = head;
  const others = [earlier, abandons].flatMap((ids) => Array.isArray(ids) && ids.length <= MAX_EARLIER ? ids : [null]);
  const tokens = [id, nonce, ...others, ...needsSecret ? [secret] : []];
  if (tokens.every((token) => typeof token === "string" && TOKEN.test(token))) return head as unknown as ManifestHead;
  throw badManifest("its head lacks an id, or has one of the wrong form");
}

/** Checks that a request is this step of this round, which on an encrypted link only its client can say. */
async function readStep(exchange: Exchange, { ticket, seals }: Round, step: string): Promise<Record<string, unknown>> {
  const body = requestBody(exchange);
  const bytes = await collect(seals?.request.open(body) ?? body, MAX_REQUEST);
  const request = parseObject(new TextDecoder().decode(bytes));
  if (request?.version === RECEIPT_VERSION && request.ticket === ticket && request.step === step) return request;
  throw badTus(`it is not the ${step} request of this transfer`);
}
