/** Uploads files over tus as one batch. */
import { pack, SMALL_SIZE } from "../../http/bundle.ts";
import { type Confirmation, exceptionsOf } from "../../uploader/replies.ts";
import { batchMetadata } from "../../uploader/tus-client.ts";
import { TusUpload } from "../../uploader/tus-upload.ts";
import { rereadableContent } from "./content.ts";
import { type Encrypting, plainEnvelope } from "./envelope.ts";
import { affectsOneFile } from "../../uploader/errors.ts";
import { bundleOf } from "./joined.ts";
import type { Journal } from "./journal.ts";
import type { OutgoingFile, Rereadable } from "./payload.ts";
import { PARALLEL, type PutClient } from "./put-client.ts";
import type { Reports } from "./reports.ts";
import { type PrintTurn, printTurns } from "./results.ts";
import { endBatch, type Parcel, type Remainder } from "./resume.ts";

type QueuedParcel = Parcel & PrintTurn;

/** What is sent for a parcel. */
interface UploadBody {
  bytes: Rereadable;
  metadata: Record<string, string>;
  /** Converts a count of bytes sent to bytes of the files' own content. */
  contentSize?(sent: number): number;
  /** Called before throwing an error after which the upload may be stored all the same. */
  onUnconfirmed?(): Promise<void> | undefined;
}

export class PutQueue {
  readonly #client: PutClient;
  readonly #journal: Journal;
  readonly #reports: Reports;
  readonly #remainder: Remainder;
  readonly #encrypting?: Encrypting;
  /** The first error after which no file can be stored. */
  #fatal?: { error: unknown };

  constructor(client: PutClient, journal: Journal, reports: Reports, remainder: Remainder, encrypting?: Encrypting) {
    this.#client = client;
    this.#journal = journal;
    this.#reports = reports;
    this.#remainder = remainder;
    this.#encrypting = encrypting;
  }

  /** Reports a file that is refused, and goes on. Throws an error that holds for them all, and can then be resumed. */
  async send(): Promise<void> {
    const nextTurn = printTurns();
    const jobs = this.#parcels().map((parcel) => ({ ...parcel, ...nextTurn() }));
    const isSmall = ({ files }: QueuedParcel) => files.length === 1 && files[0]!.size <= SMALL_SIZE;
    await Promise.all([
      this.#work(jobs.filter(isSmall), PARALLEL.small),
      this.#work(jobs.filter((job) => !isSmall(job)), PARALLEL.large),
    ]);
    if (!this.#fatal) return await endBatch(this.#client, this.#journal);
    await this.#client.leave(batchMetadata(this.#remainder.batch));
    throw this.#fatal.error;
  }

  #parcels(): Parcel[] {
    const { files, begun } = this.#remainder;
    const byFirstFile = new Map(begun.map((parcel) => [parcel.files[0], parcel]));
    const underWay = new Set(begun.flatMap((parcel) => parcel.files));
    const takesBundles = this.#client.server.takesBundles && !this.#encrypting;
    const firsts = files.filter((file) => !underWay.has(file) || byFirstFile.has(file));
    const groups = pack(firsts, (file) => takesBundles && !underWay.has(file) ? file.size : Infinity);
    return groups.map((group) => byFirstFile.get(group[0]) ?? { files: group });
  }

  async #work(jobs: QueuedParcel[], workers: number): Promise<void> {
    const queue = jobs.values();
    await Promise.all(Array.from({ length: workers }, async () => {
      for (const job of queue) {
        try {
          if (!this.#fatal) await this.#sendParcel(job);
        } catch (error) {
          this.#fatal ??= { error };
        }
        job.end();
      }
    }));
  }

  async #sendParcel({ files, url, earlier }: QueuedParcel): Promise<void> {
    if (files.length === 1) return await this.#sendFile(files[0]!, earlier, url);
    // Files that the bundle did not store are sent singly, so that the one at fault gets the server's own refusal.
    for (const file of await this.#sendBundle(files, url)) await this.#sendFile(file, earlier);
  }

  async #sendFile(file: OutgoingFile, earlier: Promise<unknown>, url?: URL): Promise<void> {
    const envelope = await this.#encrypting?.envelopeFor(file) ?? plainEnvelope(file);
    let stored: Confirmation;
    try {
      stored = await this.#upload({ files: [file], url }, {
        bytes: envelope.aroundFile(file),
        metadata: envelope.metadata,
        contentSize: envelope.contentSize,
        onUnconfirmed: () => envelope.printKey?.(this.#client.context, earlier),
      });
    } catch (error) {
      if (!affectsOneFile(error)) throw error;
      return this.#reports.failed(file, error);
    }
    this.#reports.done(file, file.size, envelope.pathOf(stored));
    try {
      await envelope.printResult(this.#client.context, stored, earlier);
    } catch (error) {
      // The upload stays in the journal, so that the next run asks for its result.
      this.#client.context.signal.throwIfAborted();
      this.#reports.resultLost(file, error);
    }
    this.#journal.ended(stored.url, [file.key]);
  }

  /** Gives the files that it has not stored. */
  async #sendBundle(files: OutgoingFile[], url?: URL): Promise<OutgoingFile[]> {
    let stored: Confirmation;
    try {
      const metadata = { pipedropBundle: String(files.length) };
      stored = await this.#upload({ files, url }, { bytes: bundleOf(files), metadata });
    } catch (error) {
      if (!affectsOneFile(error)) throw error;
      return files;
    }
    const exceptions = await exceptionsOf(this.#client.http, stored);
    const isLeft = (_: OutgoingFile, index: number) => exceptions[index] === null;
    this.#journal.ended(stored.url, files.filter((file, index) => !isLeft(file, index)).map(({ key }) => key));
    for (const [index, file] of files.entries()) {
      if (!isLeft(file, index)) this.#reports.done(file, file.size, exceptions[index] ?? file.name);
    }
    return files.filter(isLeft);
  }

  async #upload({ files, url }: Parcel, body: UploadBody): Promise<Confirmation> {
    const journal = this.#journal;
    const onProgress = this.#reports.start(files);
    const upload = new TusUpload(this.#client, {
      content: rereadableContent(body.bytes),
      metadata: () => ({ ...body.metadata, ...batchMetadata(this.#remainder.batch) }),
      url,
      onCreate(created) {
        if (url) journal.ended(url);
        url = created;
        journal.created(url, files.map(({ key }) => key));
      },
      onProgress: (sent) => onProgress(body.contentSize?.(sent) ?? sent),
    });
    try {
      return await upload.run(this.#client.context.signal);
    } catch (error) {
      if (upload.mayBeStored) await body.onUnconfirmed?.();
      if (url && affectsOneFile(error)) {
        await this.#client.remove(url);
        journal.ended(url);
      }
      throw error;
    }
  }
}
