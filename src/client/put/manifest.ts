/** Sends files or a stream with a manifest, and reports what the receipt says. */
import { createHash } from "node:crypto";
import type { Entry } from "../../http/manifest.ts";
import { type Outcome, type Part, partsLine, type Receipt } from "../../http/receipt.ts";
import { ChunkReader } from "../../lib/chunk-reader.ts";
import type { Chunks } from "../../lib/chunks.ts";
import { randomHex } from "../../lib/hex.ts";
import { chunksOf, drain, tap } from "../../lib/stages.ts";
import { TransferError } from "../../lib/transfer-error.ts";
import { affectsOneFile } from "../../uploader/errors.ts";
import { ManifestClient, type WithOutcomes } from "../../uploader/manifest-client.ts";
import { ManifestTransfer } from "../../uploader/manifest-transfer.ts";
import { TusUpload } from "../../uploader/tus-upload.ts";
import { endsEarly } from "./content.ts";
import type { JournalStore } from "./journal.ts";
import { type Listing, listingOf } from "./listing.ts";
import type { Payload, Rereadable } from "./payload.ts";
import { PARALLEL, type PutClient } from "./put-client.ts";
import type { Reports } from "./reports.ts";
import { printFetched, type PrintTurn, printTurns } from "./results.ts";

/** The journal of this link, and the id in it if an earlier run began the transfer. */
interface EarlierRun {
  store: JournalStore;
  id?: string;
}

/** `recipient` is the key of an encrypted link. */
export async function putWithManifest(
  client: PutClient,
  payload: Payload,
  earlier: EarlierRun,
  reports: Reports,
  recipient?: string,
): Promise<void> {
  const sealing = recipient === undefined ? undefined : await (await import("./sealing.ts")).sealingFor(recipient);
  const listing = await listingOf(payload, client.context.signal, sealing?.envelope);
  const manifests = new ManifestClient(client, listing.entries, { seals: sealing?.seals, bodyOf: chunksOf });
  await new ListedPut(client, manifests, listing, reports).run(earlier);
}

class ListedPut {
  readonly #client: PutClient;
  readonly #manifests: ManifestClient<Chunks>;
  readonly #listing: Listing;
  readonly #reports: Reports;
  /** By entry, where each is sent alone and so may have a result. */
  #printTurns = new Map<number, PrintTurn>();
  /** The entries whose results have been asked for. */
  readonly #printed = new Set<number>();
  /** The files that have been reported as stored. */
  readonly #stored = new Set<number>();

  constructor(client: PutClient, manifests: ManifestClient<Chunks>, listing: Listing, reports: Reports) {
    this.#client = client;
    this.#manifests = manifests;
    this.#listing = listing;
    this.#reports = reports;
  }

  async run({ store, id: earlierId }: EarlierRun): Promise<void> {
    const { entries, files, isStream } = this.#listing;
    // Also where this link has an id: its run may have missed the answer that gave it another link's.
    const others = await store.otherTransfers();
    const earlier = others.map(({ id }) => id);
    // A stream is never the one of an earlier run, so nothing can continue that.
    const id = isStream || !earlierId ? randomHex(16) : earlierId;
    const takesBundles = this.#client.server.manifests === "bundles";
    let isFirst = true;
    store.setTransfer(id);
    const transfer: ManifestTransfer<Chunks> = new ManifestTransfer(this.#manifests, {
      id,
      ...isStream ? { abandons: earlierId ? [earlierId] : earlier } : { earlier },
      adds: isStream,
      entries,
      takesBundles,
      parallel: PARALLEL,
      onAnswer: (answer) => {
        if (answer.id !== id) store.setTransfer(answer.id);
        for (const other of others) if (isStream || other.id === answer.id) other.remove();
        if (isFirst && answer.continues) this.#sayResuming(answer.outcomes);
        isFirst = false;
        answer.outcomes.forEach((outcome, index) => this.#reportEarly(index, outcome));
        const isSent = (index: number) => answer.outcomes[index]!.state === "wanted" && !transfer.errors.has(index);
        const nextTurn = printTurns();
        this.#printTurns = new Map(takesBundles ? [] : [...files.keys()].filter(isSent).map((at) => [at, nextTurn()]));
      },
      onOutcome: (index, outcome) => this.#reportEarly(index, outcome),
      isToSend: (index) => index < files.length,
      hashOf: (index, length) => hashOf(this.#listing.bytesOf?.(index), length),
      send: (parts, onSent) => this.#send(parts, onSent),
    });

    let receipt: WithOutcomes<Receipt> | undefined;
    try {
      receipt = await transfer.run();
      await this.#report(receipt, transfer.errors);
    } catch (error) {
      await this.#manifests.leave();
      throw error;
    } finally {
      // Only once the result has been told: a run that is killed before that must not be stored a second time.
      const isBegun = receipt ? receipt.outcomes.some(({ state }) => state === "stored") : this.#manifests.wasOffered;
      if (receipt?.isWhole || !(isBegun || (earlierId && !receipt))) store.remove();
      else store.close();
    }
    await this.#manifests.close();
  }

  #sayResuming(outcomes: Outcome[]): void {
    const { files } = this.#listing;
    const ofFiles = outcomes.slice(0, files.length);
    const stored = ofFiles.filter(({ state }) => state === "stored").length;
    if (stored === 0 && !ofFiles.some((outcome) => outcome.state === "wanted" && outcome.offset)) return;
    const detail = stored > 0 ? `, which has stored ${stored} of ${files.length} files` : "";
    this.#client.context.notice(`Resuming an earlier run${detail}`);
  }

  async #send(parts: Part[], onSent: () => void): Promise<void> {
    const client = this.#client;
    const { files, isStream } = this.#listing;
    const [index] = parts[0]!;
    const turn = this.#printTurns.get(index);
    for (const [index] of parts) this.#stored.delete(index);
    const line = partsLine(this.#manifests.ticket!, parts);
    const onProgress = this.#reports.start(parts.map(([index]) => files[index]!), parts.map(([, offset]) => offset));
    let upload: TusUpload<Chunks> | undefined;
    try {
      const { content, contentSize } = await this.#listing.contentOf(line, parts);
      upload = new TusUpload(client, {
        content,
        metadata: () => this.#manifests.metadata,
        onProgress: (sent) => onProgress(contentSize(sent) - line.length, sent === content.size),
      });
      const { url, hasResult } = await upload.run(client.context.signal);
      // A relay can add that header, so on an encrypted link only the receipt says whether there is a result.
      if (hasResult && !client.server.isEncrypted) await this.#print(index, url, turn?.earlier);
    } catch (error) {
      const isOwn = affectsOneFile(error);
      // Some of the uploads before the others may now never begin.
      if (!isOwn) this.#printTurns.forEach(({ end }) => end());
      if (upload?.url && (isOwn || (isStream && client.context.signal.aborted))) await client.remove(upload.url);
      throw error;
    } finally {
      if (upload?.mayBeStored) onSent();
      turn?.end();
    }
  }

  async #print(index: number, url: URL, earlier: Promise<unknown> = Promise.resolve()): Promise<void> {
    const { context } = this.#client;
    this.#printed.add(index);
    await printFetched(context, url, earlier).catch((error) => {
      context.signal.throwIfAborted();
      this.#reports.resultLost(this.#listing.files[index]!, error);
    });
  }

  async #report({ outcomes, isWhole }: WithOutcomes<Receipt>, errors: Map<number, TransferError>): Promise<void> {
    const { entries, files } = this.#listing;
    const reports = this.#reports;
    reports.skip(outcomes.flatMap((outcome, index) => leftOutOf(outcome, entries[index]!)));
    const told = new Set<string>();
    for (const [index, outcome] of outcomes.entries()) {
      const file = files[index];
      if (outcome.state === "refused" && file) reports.failed(file, outcome);
      else if (outcome.state === "refused" && !told.has(outcome.message)) reports.error(outcome.code, outcome.message);
      if (outcome.state === "refused") told.add(outcome.message);
      else if (file && outcome.state === "stored") {
        this.#reportStored(index, outcome);
        if (outcome.result && !this.#printed.has(index)) await this.#print(index, this.#client.urlOf(outcome.result));
      } else if (file) reports.failed(file, errors.get(index) ?? { code: "incomplete", message: "it did not arrive" });
    }
    const [first] = outcomes;
    if (files.length === 0 && isWhole) reports.done({ name: entries[0]!.path }, 0, (first as { path?: string }).path);
    const lacksNothing = outcomes.every(({ state }) => state === "stored" || state === "skipped");
    if (!isWhole && lacksNothing) throw new TransferError(400, "no_file", "The receiver can hold nothing of this");
  }

  /** The last `done` waits for the receipt, since it names what was left out. */
  #reportEarly(index: number, outcome: Outcome): void {
    const { length } = this.#listing.files;
    if (outcome.state === "stored" && index < length && this.#stored.size < length - 1) {
      this.#reportStored(index, outcome);
    }
  }

  #reportStored(index: number, { path, size }: Outcome & { state: "stored" }): void {
    if (this.#stored.has(index)) return;
    this.#stored.add(index);
    const file = this.#listing.files[index]!;
    const bytes = file.size ?? this.#listing.streamSize!();
    if (bytes !== (size ?? file.size)) {
      return this.#reports.failed(file, { code: "incomplete", message: "the receiver has it with another length" });
    }
    this.#reports.done(file, bytes!, this.#client.server.isEncrypted ? path : path ?? file.name);
  }
}

function leftOutOf(outcome: Outcome, { path }: Entry) {
  if (outcome.state === "skipped") return [{ path, reason: outcome.message }];
  const members = outcome.state === "stored" && outcome.skipped || [];
  return members.map((member) => ({ path: member, reason: `the receiver does not unpack it from "${path}"` }));
}

/** Nothing for a file that cannot be read, whose upload will say why. */
async function hashOf(file: Rereadable | undefined, length: number): Promise<string | undefined> {
  const chunks = file?.open(0);
  if (!chunks) return undefined;
  const hash = createHash("sha256");
  const start = tap(new ChunkReader(chunks, endsEarly).bytes(length), (chunk) => hash.update(chunk));
  return await drain(start).then(() => hash.digest("hex"), () => undefined).finally(() => chunks.cancel?.(undefined));
}
