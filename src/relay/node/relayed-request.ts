import { type Chunks, fromStream, isOwnStream, likeStream, toStream } from "../../lib/chunks.ts";
import { chunksOf, collect } from "../../lib/stages.ts";
import { after, deferred } from "../../lib/timers.ts";
import { disconnected } from "../../lib/transfer-error.ts";
import { callHandler, type FetchHandler, NativeRequest } from "../../server/call-handler.ts";
import { followPage } from "../../server/follow-page.ts";
import { StallWatch } from "../../server/stall-watch.ts";
import { nativeSha256 } from "../../system/io/sha256.ts";
import { type Connection, isOwnHandler } from "../../transfer/connection.ts";
import { encodeHead, type Header, type RequestHead } from "../heads.ts";
import type { Stream, StreamOutcome } from "../stream.ts";

/** The command's end of a request that has come through a relay. */
export class RelayedRequest implements Connection {
  readonly address?: string;
  readonly port?: number;
  readonly target: string;
  readonly protocol: string;
  readonly relay: NonNullable<Connection["relay"]>;
  readonly body: ReadableStream<Uint8Array> | null;
  readonly sha256 = nativeSha256;
  readonly followPage = followPage;
  stalled = false;
  presumed = false;
  readonly #head: RequestHead;
  readonly #stream: Stream;
  readonly #delivered = deferred<boolean>();
  readonly #abort = new AbortController();
  readonly #watch = new StallWatch(() => {
    this.stalled = true;
    this.destroy();
  });
  /** Set where delivery is to be confirmed. */
  #stallTimeout?: number;
  /** Whether a reply that has no body has gone into the tunnel. */
  #isHeadOnly = false;
  /** Whether the whole reply has gone into the tunnel. */
  #sent: Promise<boolean> = Promise.resolve(false);

  constructor(stream: Stream, head: RequestHead, { prefix, queues }: { prefix: string; queues: boolean }) {
    this.#head = head;
    this.#stream = stream;
    this.address = head.address || undefined;
    this.port = head.port;
    this.target = head.target;
    this.protocol = head.protocol;
    // A turn that is free comes before any timer.
    const asksForTurn = queues ? () => after(0, () => stream.send("wait")) : undefined;
    this.relay = { confirms: head.confirms, anonymous: !head.confirms && !head.named, prefix, asksForTurn };
    this.body = head.body ? toStream(this.#watch.body(stream.inflow)) : null;
    stream.onClose = (outcome) => this.#onClose(outcome);
  }

  get delivered(): Promise<boolean> {
    return this.#delivered.promise;
  }

  get signal(): AbortSignal {
    return this.#abort.signal;
  }

  confirmDelivery(stallTimeout: number): void {
    this.#stallTimeout = stallTimeout;
  }

  limitStall(stallTimeout: number): void {
    this.#watch.limit(stallTimeout);
  }

  destroy(): void {
    this.#stream.close("broken");
    this.#onClose("broken");
  }

  abandon(): void {
    if (!this.#isHeadOnly && !this.#stream.abandon()) this.destroy();
  }

  async answer(handler: FetchHandler, onError: (error: unknown) => void): Promise<void> {
    const { url, method, headers: given, address } = this.#head;
    // X-Forwarded-For is for handlers that know nothing of our connections. The relay has dropped the visitor's own.
    const named: Header[] = address ? [...given, ["x-forwarded-for", address]] : given;
    const makeRequest = () => new NativeRequest({ url, method, headers: named }, this);
    const { status, headers, body } = await callHandler(handler, makeRequest, this, onError);
    const list = [...headers];
    let content: Chunks | undefined = body ? fromStream(body) : undefined;
    // Our handlers answer with a stream of our own, or with text that is in memory and so has a length.
    if (content && isOwnHandler(handler) && !isOwnStream(body!) && !headers.has("content-length")) {
      const text = await collect(content);
      list.push(["content-length", String(text.length)]);
      content = chunksOf(text);
    }
    this.#reply(status, list, content && likeStream(this.#watch.content(content)));
  }

  #reply(status: number, headers: Header[], content: Required<Chunks> | undefined): void {
    const timeout = this.#stallTimeout ?? this.#watch.timeout;
    const limit = {
      [this.#stallTimeout === undefined ? "stall" : "confirm"]: timeout === Infinity ? 0 : Math.ceil(timeout),
    };
    const body = content !== undefined && this.#head.method !== "HEAD";
    const payload = status >= 200 ? encodeHead({ status, headers, body, presumes: true, ...limit }) : undefined;
    if (payload) this.#stream.send("reply", payload);
    else this.destroy();
    if (!body) content?.cancel(undefined);
    this.#isHeadOnly = !body;
    this.#sent = body ? this.#stream.sendBody(content) : Promise.resolve(true);
  }

  /** A relay cannot have delivered what it was never given, whatever it says. */
  async #onClose(outcome: StreamOutcome | "lost"): Promise<void> {
    this.#watch.stop();
    if (outcome === "stalled") this.stalled = true;
    this.presumed = outcome === "presumed";
    const delivered = (outcome === "delivered" || this.presumed) && await this.#sent;
    if (!delivered) this.#abort.abort(disconnected());
    this.#delivered.resolve(delivered);
  }
}
