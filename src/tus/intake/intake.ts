import type { TransferSeals } from "../../age/seals.ts";
import { NO_TICKET, type Part, type Receipt } from "../../http/receipt.ts";
import { BoundedMap } from "../../lib/bounded-map.ts";
import { randomHex } from "../../lib/hex.ts";
import { Lock } from "../../lib/lock.ts";
import { after, deferred, within } from "../../lib/timers.ts";
import { ActionError, disconnected, saving, stalled, TransferError } from "../../lib/transfer-error.ts";
import type { Unpacker } from "../../transfer/archive.ts";
import { reportRefusal } from "../../transfer/events.ts";
import type { Exchange } from "../../transfer/exchange.ts";
import { archiveLimits, Quota, type UploadLimits } from "../../transfer/limits.ts";
import type { Sink, SinkTree } from "../../transfer/sink.ts";
import { keyOf, type TreeFile, type TreeOpener } from "../../transfer/tree.ts";
import { ASKS_WITHIN, type FinishedUploads } from "../finished.ts";
import type { Leftovers } from "../leftovers.ts";
import { LongTransfer, UNSTARTED_PATIENCE } from "../long-transfer.ts";
import type { ContentUpload, FileOpener } from "./content-upload.ts";
import type { IntakeEncryption } from "./encryption.ts";
import { expect, takeMissing } from "./expected.ts";
import { OpenFile, wrongOffset } from "./open-file.ts";
import { type Plan, refusalOf } from "./plan.ts";

/** One manifest of a transfer, from its answer to its receipt. */
export interface Round {
  /** Random, so that nothing which was sent for one answer counts for another. */
  ticket: string;
  /** The manifest's, by which a repeat of it is known. */
  nonce: string;
  plan: Plan;
  seals?: TransferSeals;
  quota: Quota;
  containers: Quota;
  /** The entries whose failure has been reported. */
  failed: Set<number>;
  receipt?: Omit<Receipt, "isLinkSpent">;
}

/** The settings of the handler that took a transfer's manifest. */
export interface IntakeOptions extends UploadLimits {
  trees: TreeOpener<Sink>;
  /** Milliseconds without a request after which a transfer is forgotten. */
  expiry: number;
  takesBundles: boolean;
  unpack?: Unpacker;
  encryption?: IntakeEncryption;
  finished: FinishedUploads;
  leftovers: Leftovers;
}

/** The most files that are open, and the most unfinished uploads. Clients send fewer than half as many at once. */
export const MAX_OPEN = 128;
const MAX_NONCES = 64;
/** Codes of failures that say nothing against a file's bytes so far. */
const INTERRUPTIONS = ["stalled", "disconnected"];

/** The receiving end of one transfer that has a manifest, across all its manifests and their uploads. */
export class Intake extends LongTransfer {
  readonly id: string;
  readonly tree: SinkTree;
  /** Its unfinished uploads, by their ids. */
  readonly uploads = new Map<string, ContentUpload>();
  /** On an encrypted link, the nonces of its manifests since the last receipt. */
  readonly nonces = new BoundedMap<string, true>(MAX_NONCES);
  round?: Round;
  /** The memory of its latest manifest. */
  size = 0;
  readonly options: IntakeOptions;
  readonly #files = new Map<string, OpenFile>();
  /** Held by whatever begins or ends a round. */
  readonly #lock = new Lock();
  readonly #displace: (bytes: number) => Promise<void>;
  #receiptRead = deferred();

  /** `displace` discards what it has left on disk, if that is still so many bytes. It outlasts this object. */
  constructor(
    id: string,
    tree: SinkTree,
    options: IntakeOptions,
    displace: (id: string, bytes: number) => Promise<void>,
  ) {
    super();
    this.id = id;
    this.tree = tree;
    this.options = options;
    this.#displace = displace.bind(undefined, id);
  }

  /** Whether it has no turn, and waits for none. */
  get isIdle(): boolean {
    return !this.transfer.hasTurn && !this.isBusy;
  }

  /** Waits for a turn, and answers a manifest. Whatever was under way for an earlier one ends. */
  async begin(exchange: Exchange, plan: Plan, nonce: string, seals?: TransferSeals): Promise<Round> {
    const ticket = randomHex(16);
    const last = this.round;
    if (last?.nonce === nonce && (last.receipt || this.transfer.hasTurn)) return last;
    // A client that has missed its receipt must not use the link a second time to get it.
    if (last?.receipt?.isWhole && !exchange.gate.endless && last.plan.equals(plan)) {
      return this.round = { ...last, ticket, nonce, seals };
    }
    const quotas = { quota: new Quota(this.options), containers: new Quota(archiveLimits(this.options)) };
    const round = { ticket, nonce, plan, seals, failed: new Set<number>(), ...quotas };
    await this.during(exchange, () => this.#lock.hold(() => this.#plan(exchange, round)));
    return round;
  }

  /** Throws unless content may still come for a round. */
  checkOpen(round: Round): void {
    if (round !== this.round || round.receipt || !this.transfer.hasTurn) throw noTicket();
  }

  /** What an upload needs to store the files that one of its requests brings. */
  openerFor(exchange: Exchange, round: Round, uploadId: string): FileOpener {
    const { plan } = round;
    return {
      open: (part) => this.#open(exchange, round, part),
      onEnd: ([index], { bytes }, ending) => {
        if (ending.error) return void (plan.outcomes[index] = refusalOf(ending.error));
        const { name, reply, skipped } = ending;
        const isStream = plan.entries[index]!.size === undefined;
        const more = { ...isStream && { size: bytes }, ...reply && { result: uploadId }, ...skipped[0] && { skipped } };
        const stored = plan.storedAs(index, name);
        plan.outcomes[index] = isStream || reply || skipped[0] ? { ...stored, ...more } : stored;
      },
    };
  }

  /** Ends a round: makes the links, and gives up the turn. It counts only if nothing is refused or missing. */
  settle(exchange: Exchange, round: Round): Promise<void> {
    return this.#lock.hold(async () => {
      if (round.receipt) return;
      this.checkOpen(round);
      await this.during(exchange, () => this.#settle(exchange, round));
    });
  }

  /** Says that the client has the receipt. */
  onReceiptRead(): void {
    this.#receiptRead.resolve();
  }

  /** Ends the requests of a client that has gone. Its files stay open, in case it comes back. */
  override async leave(): Promise<void> {
    for (const upload of this.uploads.values()) upload.takeOver(undefined, () => {});
    await super.leave();
  }

  /**
   * Says that its browser has begun another transfer. If that is on the same page, or this one has been left, this one
   * ends at once. Otherwise it may still be running in a second tab, and keeps its turn unless that has fallen silent.
   */
  async onSuperseded({ gate }: Exchange, isSamePage: boolean): Promise<void> {
    this.started = false;
    if (!isSamePage && !this.hasLeft) {
      // Starting has spent a strict link, so nobody could use the turn.
      if (!gate.strict) this.#leaveIfSilent();
      return await this.review();
    }
    await this.release(disconnected(), () => {
      this.tree.partials?.discardOthers([]);
      return this.#forgetIfEmpty();
    });
  }

  /** Ends what is under way, and gives up the turn if it has one. */
  release(reason: TransferError, cleanUp?: () => Promise<void>): Promise<void> {
    return this.#lock.hold(async () => {
      await this.#stop(reason);
      await cleanUp?.();
      await this.transfer.suspend();
    });
  }

  /** Releases it for others' sake. What it has brought so far stays. */
  async giveWay(reason: TransferError): Promise<void> {
    await this.release(reason, () => this.#forgetIfEmpty());
    this.round = undefined;
    await this.review();
  }

  /** Releases it, and forgets everything but the stored files. */
  discard(reason: TransferError): Promise<void> {
    this.options.leftovers.delete(this.id);
    return this.release(reason, () => this.tree.discard());
  }

  protected override betweenRequests(): void {
    if (this.transfer.hasTurn) this.rest(() => this.#lock.hold(() => this.#onYield()));
  }

  protected override onAbandoned(): void {
    const { id, network, tree, options: { leftovers } } = this;
    const bytes = tree.partials?.size() ?? 0;
    if (bytes === 0) leftovers.delete(id);
    else leftovers.add(id, { network, bytes, discard: this.#displace.bind(undefined, bytes) });
  }

  protected override onReturn(): void {
    this.options.leftovers.delete(this.id);
  }

  /** Gives up the turn if the client sends nothing for a few seconds, though every open file would take more. */
  #leaveIfSilent(): void {
    const files = () => [...this.#files.values()];
    const progress = () => [this.idleSince, ...files().map(({ bytes }) => bytes)].join();
    const before = progress();
    const isSilent = () => this.uploads.size > 0 && progress() === before && files().every((file) => file.wantsBytes);
    after(UNSTARTED_PATIENCE, () => isSilent() && this.leave().catch(() => {}), { background: true });
  }

  /** An open sink would run alongside the next client's. */
  async #onYield(): Promise<void> {
    await this.#stop(stalled());
    if (this.isIdle) await this.#forgetIfEmpty();
  }

  async #forgetIfEmpty(): Promise<void> {
    if (!this.tree.hasContent) await this.tree.discard();
  }

  async #plan(exchange: Exchange, round: Round): Promise<void> {
    const { plan } = round;
    const { tree } = this;
    // A receipt that came just before this manifest has given the turn up.
    if (!this.transfer.hasTurn) throw disconnected();
    this.round = undefined;
    try {
      const wanted = plan.indexesOf("file", "wanted");
      const wantedFiles = () => wanted.map((index) => plan.fileAt(index));
      await this.#stop(disconnected(), () => new Set(wantedFiles().map(versionKeyOf)));
      await tree.begin();
      // Files that are picked on a page add to the earlier ones.
      if (!plan.adds && tree.hasContent) tree.partials?.discardOthers(wantedFiles());
      await plan.examine(tree, (file) => this.#files.get(versionKeyOf(file))?.bytes);
      const stored = plan.checkLimits(tree);
      round.quota.countFile(stored.files);
      round.quota.countBytes(stored.bytes);
      await plan.placeFolders(tree);
      if (plan.adds) expect(tree, plan);
    } catch (error) {
      await this.#stop(disconnected());
      await this.#forgetIfEmpty();
      await this.transfer.suspend();
      throw error;
    }
    for (const error of plan.refusals.splice(0)) reportRefusal(exchange.options, error);
    // Its client may take a while to check the bytes that are here.
    this.started = plan.outcomes.some((outcome) => outcome.state === "wanted" && outcome.offset);
    this.round = round;
  }

  /** Ends the uploads, and aborts the open files that `keptKeys` does not give. */
  async #stop(reason: TransferError, keptKeys?: () => Set<string>): Promise<void> {
    const uploads = [...this.uploads.values()];
    this.uploads.clear();
    const stopped = Promise.all(uploads.map((upload) => upload.takeOver(undefined, () => {})));
    const abortFiles = async () => {
      const kept = this.#files.size > 0 ? keptKeys?.() : undefined;
      await Promise.all([...this.#files].map(([key, file]) => kept?.has(key) || file.abort(reason)));
    };
    // A request may be waiting for a file that takes no more bytes, and may open another before it ends.
    await abortFiles();
    await stopped;
    await abortFiles();
  }

  #open(exchange: Exchange, { plan, quota, containers, failed }: Round, [index, offset]: Part): OpenFile | undefined {
    this.started = true;
    if (plan.outcomes[index]!.state !== "wanted") return undefined;
    const file = { ...plan.uploadAt(index), offset };
    const key = versionKeyOf(file);
    const known = this.#files.get(key);
    if (known) return known;
    const { transfer, tree } = this;
    if (offset > 0 && !tree.partials?.keeps(file)) throw wrongOffset(offset, 0);
    if (this.#files.size >= MAX_OPEN) throw tooManyOpen();
    const opened = new OpenFile(exchange, { transfer, tree, quota, containers, unpack: this.options.unpack }, file);
    this.#files.set(key, opened);
    opened.ended.then(({ error }) => {
      this.#files.delete(key);
      if (error) failed.add(index);
      if (error && !INTERRUPTIONS.includes(error.code)) tree.partials?.discard(file);
    });
    return opened;
  }

  async #settle(exchange: Exchange, round: Round): Promise<void> {
    const { plan } = round;
    const { tree, transfer } = this;
    await this.#stop(disconnected());
    const missing = await takeMissing(tree, plan);
    const unreported = plan.indexesOf("file", "wanted").filter((index) => !round.failed.has(index));
    for (const name of [...unreported.map((index) => plan.fileAt(index).name), ...missing]) {
      reportRefusal(exchange.options, new ActionError(400, "incomplete", saving(name), "it did not arrive"));
    }
    const lacksNothing = missing.length === 0 && plan.hasAllFiles;
    const isKept = lacksNothing || tree.hasContent || plan.indexesOf("file", "stored").length > 0;
    if (isKept) await plan.finish(tree);
    const isWhole = lacksNothing && plan.outcomes.some(({ state }) => state === "stored");
    if (!isWhole) await this.#forgetIfEmpty();
    this.#receiptRead = deferred();
    transfer.lingerUntil(within(Math.min(exchange.stallTimeout, ASKS_WITHIN), this.#receiptRead.promise));
    await (isWhole ? transfer.succeed() : transfer.suspend());
    round.receipt = { isWhole, missing };
  }
}

function versionKeyOf(file: TreeFile): string {
  return `${keyOf(file)}\0${file.version}`;
}

export function noTicket(): TransferError {
  return new TransferError(404, NO_TICKET, "The server no longer has this transfer open; send its manifest again");
}

export function tooManyOpen(): TransferError {
  return new TransferError(429, "busy", "Too many uploads are unfinished; try again later", {
    headers: { "retry-after": "5" },
  });
}
