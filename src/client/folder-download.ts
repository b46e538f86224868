/** `get` of a folder that has a manifest: asks for the files that the target lacks, until it lacks none. */
import { type HttpReply, isOk, TransientError } from "../http/client.ts";
import { entryOf, type LeftOut, MAX_LISTED_FILES, STEP_HEADER, type Want } from "../http/download-steps.ts";
import { badFrames, FrameParser } from "../http/file-frames.ts";
import { isCount } from "../http/json-lines.ts";
import { badManifest, openManifest } from "../http/manifest.ts";
import { refusalOf } from "../http/refusal.ts";
import type { Chunks } from "../lib/chunks.ts";
import { safeName } from "../lib/file-name.ts";
import { randomHex } from "../lib/hex.ts";
import { isBlocked, type Steps } from "./steps.ts";
import type { DownloadTarget, FolderTarget, Stored } from "./target.ts";

/** About the most characters of wants in one request. Proxies commonly refuse a body of over 1 MB. */
const MAX_REQUEST_LENGTH = 500_000;
/** Manifests that are read for the sake of files that keep changing. */
const MAX_ROUNDS = 3;
const MAX_NAME_LENGTH = 255;
/** Characters of the paths and reasons of what a sender leaves out. */
const MAX_OMITTED_LENGTH = 64 * 1024 * 1024;

/** Thrown where something in front of the link lets no POST through. */
export class PostsBlocked extends Error {}

interface FolderContext {
  steps: Steps;
  target: DownloadTarget;
  /** Makes a request that may have to wait for its turn. */
  waitFor(url: URL, reply: Promise<HttpReply>): Promise<HttpReply>;
  /** Called when the sender has begun to send, and so waits for a receipt. */
  onStart(url: URL, name: string, size: number): void;
  onProgress(bytes: number): void;
}

/** The manifest that is being worked through. */
interface Listing {
  url: URL;
  name: string;
  scan: string;
  files: FolderTarget;
  /** What the sender says that the manifest lacks. Absent until one reply has come whole. */
  omitted?: LeftOut[];
  /** A file that has changed since the manifest was made. */
  changed?: string;
  pathOf(entry: number): string | undefined;
}

export class FolderDownload {
  readonly #context: FolderContext;
  #listing?: Listing;
  #rounds = 1;

  constructor(context: FolderContext) {
    this.#context = context;
  }

  get hasManifest(): boolean {
    return this.#listing !== undefined;
  }

  /** Reads a manifest. Nothing is stored unless all of it is valid. */
  async readManifest(reply: HttpReply): Promise<void> {
    const { steps, target } = this.#context;
    const manifest = await openManifest(await steps.sealer.open("manifest reply", reply.body), MAX_LISTED_FILES);
    const { name: given, scan, nonce } = manifest.head;
    if (nonce !== target.nonce) throw badManifest("it answers another request");
    if (typeof given !== "string" || typeof scan !== "string") throw badManifest("it does not say what it lists");
    const entries = await manifest.entries();
    if (entries.some(({ path, size }) => path === "" || size === undefined)) {
      throw badManifest("a file in it has no path or no size");
    }
    await reply.accept();
    const name = safeName(given.slice(0, MAX_NAME_LENGTH)) || "download";
    const files = await target.openFolder!(name, entries);
    this.#listing = { url: reply.url, name, scan, files, pathOf: (entry) => entries[entry]?.path };
  }

  /** After a TransientError it can be called again, once there is a manifest. */
  async fetch(): Promise<Stored> {
    const listing = this.#listing!;
    for (;;) {
      const wants = await nextWants(listing.files);
      // Even with nothing to fetch, one request takes the turn that the receipt will end.
      if (wants.length === 0 && listing.omitted) break;
      await this.#fetchFiles(listing, wants);
    }
    if (listing.changed !== undefined && this.#rounds++ < MAX_ROUNDS) {
      this.#listing = undefined;
      throw new TransientError(`"${listing.changed}" changed meanwhile`, { code: "source_changed" });
    }
    const stored = await listing.files.finish();
    return { ...stored, leftOut: [...listing.omitted, ...stored.leftOut ?? []] };
  }

  async #fetchFiles(listing: Listing, wants: Want[]): Promise<void> {
    const { steps, waitFor, onStart } = this.#context;
    const { url, name, scan, files } = listing;
    const nonce = randomHex(16);
    const reply = await waitFor(
      url,
      steps.post(url, "files", { scan, nonce, size: files.size, wants }, { hold: true, mayQueue: true }),
    );
    try {
      if (!isOk(reply)) throw await this.#refusal(reply);
      if (reply.headers.get(STEP_HEADER) !== "files") throw badFrames("it is not a stream of files");
      onStart(url, name, files.size);
      await this.#receive(listing, await steps.sealer.open("files reply", reply.body), nonce);
      await reply.accept();
    } finally {
      await reply.body.cancel(undefined);
    }
    for (const want of wants) files.giveUp(entryOf(want), "the sender did not send it");
  }

  async #refusal(reply: HttpReply): Promise<Error> {
    const refusal = await refusalOf(reply);
    this.#listing = undefined;
    if (isBlocked(reply)) return new PostsBlocked(refusal.message, { cause: refusal });
    return reply.status === 409 ? new TransientError(refusal.message, { refusal, likelyToRecur: true }) : refusal;
  }

  async #receive(listing: Listing, chunks: Chunks, nonce: string): Promise<void> {
    const { files } = listing;
    const parser = new FrameParser();
    const omitted: LeftOut[] = [];
    let isOurs = false;
    let hasEnded = false;
    let omittedLength = 0;
    for (let chunk = await chunks.read(); chunk; chunk = await chunks.read()) {
      for (const frame of parser.parse(chunk)) {
        isOurs ||= "report" in frame && frame.report.nonce === nonce;
        if (!isOurs) throw badFrames("it answers another request");
        if ("report" in frame) {
          hasEnded = frame.report.end === true;
          const own = takeReport(listing, frame.report);
          if (own) omittedLength += own.path.length + own.reason.length;
          const isTooMuch = own && (omitted.push(own) > MAX_LISTED_FILES || omittedLength > MAX_OMITTED_LENGTH);
          if (isTooMuch) throw badFrames("it leaves too much out");
          continue;
        }
        const written = files.write(frame.entry, frame.offset, frame.bytes);
        if (written) await written;
      }
      this.#context.onProgress(files.bytes);
    }
    if (!hasEnded) throw new TransientError("The server sent only a part of the files");
    listing.omitted = omitted;
  }
}

/** Gives what the manifest lacks, if the report is about that. */
function takeReport(listing: Listing, report: Record<string, unknown>): LeftOut | undefined {
  const { entry, path, reason, changed, isLoss } = report;
  if (typeof reason !== "string") return;
  if (isCount(entry)) {
    listing.files.giveUp(entry, changed ? "it keeps changing at the sender" : `the sender cannot read it: ${reason}`);
    if (changed) listing.changed = listing.pathOf(entry);
  } else if (typeof path === "string") {
    return { path, reason: isLoss ? `the sender cannot read it: ${reason}` : reason, isLoss: Boolean(isLoss) };
  }
}

async function nextWants(files: FolderTarget): Promise<Want[]> {
  const wants: Want[] = [];
  let length = 0;
  for await (const want of files.lacking()) {
    wants.push(want);
    length += JSON.stringify(want).length + 1;
    if (length > MAX_REQUEST_LENGTH) break;
  }
  return wants;
}
