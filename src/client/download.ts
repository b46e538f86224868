/** `get`: fetches a link into a target, in as many requests as that takes, and never mixes two versions. */
import { missingKey } from "../age/errors.ts";
import { type HttpClient, type HttpReply, isOk, TransientError } from "../http/client.ts";
import { type LeftOut, STEP_HEADER, TRANSFER_HEADER, UNSEALED } from "../http/download-steps.ts";
import { ENCRYPTED_HEADER, NO_KEY, NOTE_HEADER } from "../http/encryption.ts";
import { ANY_NAMES, FOLDER_HEADER } from "../http/folder-header.ts";
import { PROBE_HEADER } from "../http/probe.ts";
import { isWebPage } from "../http/redirects.ts";
import { refusalOf } from "../http/refusal.ts";
import { type RetryingClient, unlessServerFailed } from "../http/retrying-client.ts";
import { formatSize, quotedList } from "../lib/format.ts";
import { randomHex } from "../lib/hex.ts";
import { pipe, slice, tap } from "../lib/stages.ts";
import { after } from "../lib/timers.ts";
import { TransferError } from "../lib/transfer-error.ts";
import { newEventId, type TransferEvent } from "../transfer/events.ts";
import { FolderDownload, PostsBlocked } from "./folder-download.ts";
import { continues, type Offer, offerOf } from "./offer.ts";
import { contentOf } from "./reply-content.ts";
import { Steps } from "./steps.ts";
import type { DownloadTarget, Stored } from "./target.ts";

/** The `Allow` header of a `receive` link. None of our other links has the same. */
const UPLOAD_METHODS = "GET, HEAD, POST, PUT, OPTIONS";

interface DownloadContext {
  http: RetryingClient;
  reporter: { event(event: TransferEvent): void; notice(text: string): void; warn(text: string): void };
  signal: AbortSignal;
}

/** A reply with content, and the offset at which that starts. */
interface Opened {
  reply: HttpReply;
  offer: Offer;
  /** Absent if the reply starts the download afresh. */
  start?: number;
}

/** Milliseconds without a reply before the user gets a notice. */
const NOTICE_AFTER = 3000;
/** The statuses for a range of a version that the server no longer has. */
const RANGE_REFUSALS = [412, 416];

/** Resolves once the target has stored the link's content, and the server has been told so. */
export function download(link: URL, target: DownloadTarget, context: DownloadContext): Promise<void> {
  return new DownloadRun(link, target, context).run();
}

class DownloadRun {
  readonly #id = newEventId();
  readonly #link: URL;
  readonly #target: DownloadTarget;
  readonly #context: DownloadContext;
  readonly #transfer: string;
  readonly #steps: Steps;
  readonly #folder: FolderDownload;
  /** False once the link has turned out to take no POST, so that a folder must come as a tar. */
  #asksForManifest = true;
  /** Where a sender waits for the receipt. */
  #receiptUrl?: URL;
  /** Where the link has redirected to. It is asked first, since the link itself may be spent by now. */
  #location?: URL;
  #announced?: Offer;
  #furthest = 0;
  /** Whether the link seems to be spent even by a broken reply, so that a failure gets only a few retries. */
  #spentByBrokenReply = false;
  /** Whether the link has given something other than a web page, in this run or an earlier one. */
  #wasFile: boolean;
  /** Where a `redirect` of ours has led. A web page there is no login. */
  #meant?: URL;

  constructor(link: URL, target: DownloadTarget, context: DownloadContext) {
    this.#link = link;
    this.#target = target;
    this.#context = context;
    this.#transfer = target.transfer ?? randomHex(16);
    this.#steps = new Steps(context.http, target.sealer ?? UNSEALED, this.#transfer);
    this.#folder = new FolderDownload({
      steps: this.#steps,
      target,
      waitFor: (url, reply) => this.#waitFor(url, reply),
      onStart: (url, name, size) => {
        this.#receiptUrl = url;
        this.#announce({ name, size });
      },
      onProgress: (bytes) => this.#progress(bytes, bytes),
    });
    const location = target.held?.offer.location;
    if (location) this.#location = this.#meant = new URL(location);
    this.#wasFile = target.held?.offer.isFile === true;
  }

  async run(): Promise<void> {
    const { http, reporter } = this.#context;
    let stored: Stored;
    try {
      await this.#prepare();
      stored = await http.retry(() =>
        this.#attempt().catch((error) => Promise.reject(this.#spentByBrokenReply ? asRecurring(error) : error))
      );
    } catch (error) {
      if (this.#receiptUrl) await this.#steps.abandon(this.#receiptUrl);
      throw error;
    }
    const { leftOut = [], ...result } = stored;
    if (this.#receiptUrl && !await this.#steps.confirm(this.#receiptUrl, leftOut)) {
      reporter.notice("The sender has not answered the receipt, so the link may still work");
    }
    this.#report(leftOut);
    const skipped = leftOut.length > 0 ? leftOut.map(({ path }) => path) : undefined;
    reporter.event({ event: "done", id: this.#id, ...result, skipped });
  }

  get #headers(): Record<string, string> {
    const { takesFolders, nonce, held } = this.#target;
    // A tar that is partly here goes on as a tar.
    const takesManifest = takesFolders && this.#asksForManifest && !(held?.offer.folder && held.bytes > 0);
    return {
      "accept-encoding": "identity",
      [TRANSFER_HEADER]: this.#transfer,
      ...takesFolders && { [FOLDER_HEADER]: ANY_NAMES },
      ...takesManifest && { [STEP_HEADER]: "manifest" },
      ...nonce ? { [NOTE_HEADER]: nonce } : { [ENCRYPTED_HEADER]: NO_KEY },
    };
  }

  /** Shows the target the offer before anything is fetched, since a GET alone can spend a link. */
  async #prepare(): Promise<void> {
    const { http, signal } = this.#context;
    const { prepare, held } = this.#target;
    if (!prepare || held?.whole) return;
    const request = { url: this.#location ?? this.#link, method: "HEAD", headers: this.#headers };
    const reply = await http.retry(() => http.request(request).catch(unlessServerFailed));
    // A refusal is left to the GET, which may succeed, or else explains it. A one-time redirect's HEAD names no file.
    const tellsName = reply?.headers.has("content-type") || reply?.headers.has("content-disposition");
    if (!reply || !isOk(reply) || !tellsName) return;
    const compare = reply.headers.has(TRANSFER_HEADER) ? this.#steps.comparer(reply.url, signal) : undefined;
    await prepare(offerOf(reply, this.#link), compare);
  }

  async #attempt(): Promise<Stored> {
    if (this.#folder.hasManifest) return await this.#fetchFolder();
    const target = this.#target;
    let opened: Opened;
    try {
      opened = await this.#open();
    } catch (error) {
      // The request was only to spend the link, which the earlier run may have done.
      if (!target.held?.whole || this.#context.signal.aborted) throw error;
      this.#announce(this.#shown(target.held.offer));
      return await target.finish();
    }
    const { reply } = opened;
    this.#wasFile = opened.offer.isFile === true;
    if (target.takesFolders && reply.headers.get(STEP_HEADER) === "manifest") {
      await this.#folder.readManifest(reply).finally(() => reply.body.cancel(undefined));
      return await this.#fetchFolder();
    }
    this.#receiptUrl = reply.headers.has(TRANSFER_HEADER) ? reply.url : undefined;
    try {
      await this.#receive(opened);
      const stored = await target.finish();
      await reply.accept();
      return stored;
    } catch (error) {
      // A reply of no stated length may be the output of a program that has failed, and each try runs it again.
      throw opened.offer.size === undefined ? asRecurring(error) : error;
    } finally {
      await reply.body.cancel(undefined);
    }
  }

  async #fetchFolder(): Promise<Stored> {
    try {
      return await this.#folder.fetch();
    } catch (error) {
      if (!(error instanceof PostsBlocked)) throw error;
      // An encrypted link that has a manifest gives no tar.
      if (this.#target.sealer || !this.#asksForManifest) throw error.cause;
      this.#asksForManifest = false;
      return await this.#attempt();
    }
  }

  /** Requests the missing range, or the whole content if the server cannot resume. */
  async #open(): Promise<Opened> {
    const { offer, bytes = 0 } = this.#target.held ?? {};
    // A link is spent by a reply that runs to the end, so the last byte is requested even if it is already stored.
    const start = Math.min(bytes, (offer?.size ?? 0) - 1);
    if (offer?.validator !== undefined && start > 0) {
      const reply = await this.#request({ "range": `bytes=${start}-`, "if-range": offer.validator });
      if (reply.status === 206 && continues(reply, offer, start, this.#link)) return { reply, offer, start };
      if (reply.status !== 206 && !RANGE_REFUSALS.includes(reply.status)) return await this.#whole(reply);
      await reply.body.cancel(undefined);
    }
    return await this.#whole(await this.#request());
  }

  async #whole(reply: HttpReply): Promise<Opened> {
    if (!isOk(reply)) {
      const refusal = await refusalOf(reply);
      throw reply.headers.get(ENCRYPTED_HEADER) === NO_KEY ? missingKey() : refusal;
    }
    try {
      if (reply.status === 206) throw badReply("it sent a part where the whole was asked for");
      if (this.#wasFile && isWebPage(reply)) {
        throw badReply("it is a web page in the file's place, which may be a login or a captive portal");
      }
      await refuseUploadPage(reply, this.#context.http);
      return { reply, offer: offerOf(reply, this.#link, this.#meant) };
    } catch (error) {
      await reply.body.cancel(error);
      throw error;
    }
  }

  async #request(range: Record<string, string> = {}): Promise<HttpReply> {
    const { http } = this.#context;
    const known = this.#location;
    const url = known ?? this.#link;
    const onRedirect = (location: URL, headers: Headers) => {
      this.#location = location;
      if (headers.has(PROBE_HEADER)) this.#meant = location;
    };
    const headers = { ...this.#headers, ...range };
    const reply = await this.#waitFor(url, http.request({ url, headers, hold: true, mayQueue: true, onRedirect }));
    if (!known || isOk(reply) || RANGE_REFUSALS.includes(reply.status)) return reply;
    // A signed address expires, and the link may lead to a new one.
    await reply.body.cancel(undefined);
    this.#location = undefined;
    return await this.#request(range);
  }

  #waitFor({ host }: URL, reply: Promise<HttpReply>): Promise<HttpReply> {
    const notice = `Waiting for ${host} to answer; it may be serving someone else first`;
    return reply.finally(after(NOTICE_AFTER, () => this.#context.reporter.notice(notice)));
  }

  async #receive({ reply, offer, start }: Opened): Promise<void> {
    const { reporter, signal } = this.#context;
    const target = this.#target;
    const had = target.held?.bytes ?? 0;
    const isFirst = this.#announced === undefined;
    this.#spentByBrokenReply = reply.headers.get("accept-ranges") === "none" && offer.size !== undefined;
    if (start === undefined) await target.begin(offer);
    else target.resume?.();
    this.#announce(this.#shown(offer));
    if (start !== undefined && isFirst && had < offer.size!) reporter.notice(`Continuing after ${formatSize(had)}`);
    if (start === undefined && had > 0) reporter.notice("Starting again, since the server cannot continue");

    let bytes = start === undefined ? 0 : had;
    const content = tap(slice(contentOf(reply, offer.name, signal), bytes - (start ?? 0)), ({ length }) => {
      bytes += length;
      if (bytes > (offer.size ?? Infinity)) throw badReply("it sent more than the size that it gave");
      this.#progress(bytes, target.shownBytes?.(bytes) ?? bytes);
    });
    await pipe(content, target);
    if (bytes < (offer.size ?? 0)) throw new TransientError("The server sent only a part of the rest");
  }

  #progress(bytes: number, shown: number): void {
    if (bytes > this.#furthest) this.#context.http.progress();
    this.#furthest = Math.max(this.#furthest, bytes);
    this.#context.reporter.event({ event: "progress", id: this.#id, bytes: shown });
  }

  #shown(sent: Offer): Offer {
    const offer = this.#target.shown?.(sent) ?? sent;
    return offer.folder ? { ...offer, name: offer.name.replace(/\.(tar|tar\.gz|tgz)$/i, "") } : offer;
  }

  #announce(offer: Offer): void {
    const { name, size } = offer;
    if (this.#announced?.name === name && this.#announced.size === size) return;
    this.#announced = offer;
    this.#context.reporter.event({ event: "start", id: this.#id, name, peer: this.#link.host, size });
  }

  /** A loss is a failure of its own. What is left out for a reason that many share gets one warning. */
  #report(leftOut: LeftOut[]): void {
    const { reporter } = this.#context;
    const byReason = new Map<string, string[]>();
    for (const { path, reason, isLoss } of leftOut) {
      const message = `Cannot save "${path}": ${reason}`;
      if (isLoss) reporter.event({ event: "failed", id: newEventId(), code: "incomplete", message });
      else if (!byReason.get(reason)?.push(path)) byReason.set(reason, [path]);
    }
    for (const [reason, paths] of byReason) reporter.warn(`Leaving out ${quotedList(paths)}: ${reason}`);
  }
}

/** Limits a transient error to a few more tries. Any other error is returned unchanged. */
function asRecurring(error: unknown): unknown {
  if (!(error instanceof TransientError)) return error;
  return new TransientError(error.message, { ...error, likelyToRecur: true });
}

function badReply(reason: string): TransferError {
  return new TransferError(502, "bad_reply", `Cannot use the server's reply: ${reason}`);
}

/** Throws for an upload page, which nobody means to save. OPTIONS is sent only if the reply looks like one. */
async function refuseUploadPage({ headers, url }: HttpReply, http: HttpClient): Promise<void> {
  const isPage = headers.get("content-type")?.startsWith("text/html") && !headers.has("content-disposition");
  if (!isPage || headers.get("cache-control") !== "no-store") return;
  const reply = await http.request({ url, method: "OPTIONS" }).catch(() => undefined);
  await reply?.body.cancel(undefined);
  if (reply?.headers.get("allow") !== UPLOAD_METHODS) return;
  throw new TransferError(405, "wrong_method", "This link takes uploads; use pipedrop put FILE LINK");
}
