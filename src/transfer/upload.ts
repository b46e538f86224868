import type { Turn } from "../gate/gate.ts";
import type { Hasher } from "./connection.ts";
import { checkDigest, createHasher, declaredDigest } from "../http/digest.ts";
import { toHex } from "../lib/hex.ts";
import { asTransferError, TransferError } from "../lib/transfer-error.ts";
import { deferred } from "../lib/timers.ts";
import type { Exchange, Route } from "./exchange.ts";
import type { FileFinder, Incoming } from "./incoming.ts";
import { checkCount, checkSize, type UploadLimits } from "./limits.ts";
import { type OpenSink, openSink } from "./open-sink.ts";
import { acknowledge, problem, type Receipt } from "../app/replies.ts";
import { type RequestBody, requestBody } from "./request-body.ts";
import { sinkReply } from "./sink-reply.ts";
import type { Sink, SinkResult } from "./sink.ts";
import { type Source, toSource } from "./source.ts";
import { reportRefusal, Transfer } from "./transfer.ts";

/** How one request's files are found and answered. */
export interface IntakeOptions extends UploadLimits {
  find: FileFinder;
  /** The reply to a stored upload, where the sink gives none. Default: the list of files. */
  acknowledge?(exchange: Exchange, receipt: Receipt): Response | Promise<Response>;
  /** Count the transfer once a sink has been opened, even if it then fails. */
  spendOnOpen?: boolean;
}

/** A failure that still has something to show: the reply is this content, under the error's status. */
export class FailureWithReply extends TransferError {
  readonly reply: Source;

  constructor(error: TransferError, reply: Source) {
    super(error.status, error.code, error.message, { cause: error.cause });
    this.reply = reply;
  }
}

/** Files that may stay open while they wait for a form's digest. */
const MAX_UNCOMMITTED = 1000;
const MAX_SKIPPED_NAME = 255;

/** A file that has been opened and not yet committed. */
interface OpenFile {
  sink: OpenSink;
  transfer: Transfer;
  hasher?: Hasher;
  replied?: boolean;
}

/** The route that stores what one request carries. */
export function intake(sink: Sink, options: IntakeOptions): Route {
  return (exchange) => new Intake(exchange, sink, options).answer();
}

class Intake {
  readonly #exchange: Exchange;
  readonly #sink: Sink;
  readonly #options: IntakeOptions;
  readonly #body: RequestBody;
  readonly #receipt: Receipt = { files: [], skipped: [] };
  readonly #replies: Source[] = [];
  readonly #uncommitted: OpenFile[] = [];
  /** Resolved by a sink that has a reply before its upload has ended. */
  readonly #early = deferred<true>();
  #digests: (string | undefined)[] = [];
  #bodyHasher?: Hasher;
  #bodyEnded = false;
  #opened = false;

  constructor(exchange: Exchange, sink: Sink, options: IntakeOptions) {
    this.#exchange = exchange;
    this.#sink = sink;
    this.#options = options;
    this.#body = requestBody(exchange);
  }

  async answer(): Promise<Response> {
    const exchange = this.#exchange;
    const sources = this.#replies;
    const finished = this.#run();
    const release = () => sources.forEach((source) => source.close?.());
    const onEnd = () => {
      release();
      finished.then(release, release);
    };
    try {
      if (await Promise.race([finished, this.#early.promise])) {
        return sinkReply(exchange, { sources, finished, excused: () => !this.#bodyEnded, onEnd });
      }
    } catch (error) {
      release();
      if (!(error instanceof FailureWithReply)) {
        return await problem(exchange.request, error as TransferError, this.#receipt.files);
      }
      return sinkReply(exchange, { sources: [error.reply], status: error.status, onEnd: () => error.reply.close?.() });
    }
    if (sources.length > 0) return sinkReply(exchange, { sources, onEnd });
    return await (this.#options.acknowledge ?? acknowledge)(exchange, this.#receipt);
  }

  async #run(): Promise<void> {
    const { request, gate, client, connection } = this.#exchange;
    let turn: Turn | undefined;
    try {
      this.#digests = (["content-digest", "repr-digest"] as const).map((name) => declaredDigest(request.headers, name));
      const skip = (name: string) => this.#receipt.skipped.push(name.slice(0, MAX_SKIPPED_NAME));
      const files = this.#options.find(this.#exchange, () => this.#read(), skip);
      turn = await gate.enter(client);
      if (this.#digests.some(Boolean)) this.#bodyHasher = await createHasher(connection);
      for await (const file of files) {
        await this.#write(file);
        if (this.#bodyHasher) checkCount(this.#uncommitted.length, { maxFiles: MAX_UNCOMMITTED });
        else await this.#commit(turn);
      }
      if (this.#bodyHasher) {
        const actual = toHex(this.#bodyHasher.digest());
        for (const declared of this.#digests) checkDigest(declared, actual);
        await this.#commit(turn);
      }
      if (this.#receipt.files.length === 0) throw nothingStored(this.#receipt);
    } catch (cause) {
      const error = asTransferError(cause, "Cannot save the upload");
      // A reply that is under way goes on until the client has all the output that there was.
      const discarded = Promise.all(
        this.#uncommitted.map(({ sink, replied }) => replied ? sink.writer.abort(error) : sink.discard(error)),
      );
      for (const { transfer } of this.#uncommitted) transfer.fail(error);
      if (turn || error.status === 400 || error.status === 413) reportRefusal(this.#exchange, error);
      await discarded;
      await Promise.allSettled([turn?.leave({ whole: this.#options.spendOnOpen && this.#opened })]);
      throw error;
    }
    await turn.leave({ whole: true });
  }

  async #read(): Promise<Uint8Array | undefined> {
    const chunk = await this.#body.next();
    if (chunk) this.#bodyHasher?.update(chunk);
    else this.#bodyEnded = true;
    return chunk;
  }

  async #write({ next, ...file }: Incoming): Promise<void> {
    const { request, options, connection } = this.#exchange;
    checkSize(file.name, file.size, this.#options);
    const hasher = options.sha256 ? await createHasher(connection) : undefined;
    const sink = await openSink(this.#sink, { ...file, request });
    const transfer = new Transfer(this.#exchange, file.name, file.size);
    this.#opened = true;
    const open = { sink, transfer, hasher };
    this.#uncommitted.push(open);
    let writing = true;
    sink.result.then((result) => {
      if (!writing || !result.reply || this.#uncommitted[0] !== open) return;
      this.#addReply(open, result);
      this.#early.resolve(true);
    }, (error) => writing && this.#body.interrupt(asTransferError(error, `Cannot save "${file.name}"`)));
    try {
      for (let chunk; (chunk = await next());) {
        checkSize(file.name, transfer.bytes + chunk.length, this.#options);
        hasher?.update(chunk);
        transfer.add(chunk.length);
        await sink.writer.write(chunk);
      }
    } finally {
      writing = false;
    }
  }

  async #commit(turn: Turn): Promise<void> {
    await turn.confirm?.();
    for (let file; (file = this.#uncommitted[0]); this.#uncommitted.shift()) {
      const { sink, transfer, hasher } = file;
      const result = await sink.commit();
      const { name = transfer.name, path } = result;
      this.#addReply(file, result);
      this.#receipt.files.push({ name, size: transfer.bytes });
      transfer.done({ name, path, sha256: hasher && toHex(hasher.digest()) });
    }
  }

  /** Adds a file's reply, once. */
  #addReply(file: OpenFile, { reply }: SinkResult): void {
    if (reply && !file.replied) this.#replies.push(toSource(reply));
    file.replied = true;
  }
}

function nothingStored({ skipped }: Receipt): TransferError {
  const passed = skipped.length > 0 ? `; not saved: ${skipped.map((name) => `"${name}"`).join(", ")}` : "";
  return new TransferError(400, "no_file", `Cannot save the upload: no file was chosen${passed}`);
}
