/** Puts a limit on every wait of a client, and asks the server before it takes a silent request for dead. */
import { randomHex } from "../lib/hex.ts";
import { deadline } from "../lib/timers.ts";
import { type HttpClient, type HttpReply, type HttpRequest, TransientError } from "./client.ts";
import { STEP_HEADER } from "./download-steps.ts";
import { hasContentCoding } from "./header-value.ts";
import { PROBE_HEADER, type ProbeAnswer, REQUEST_HEADER } from "./probe.ts";
import { RELAY_HEADER } from "./relay.ts";
import { isTransient } from "./retrying-client.ts";
import { Watch } from "./watch.ts";

/** Milliseconds that a probe has for its answer. */
const PROBE_WITHIN = 10_000;
/** The most probes about one request until the server has answered one. A slow script may run anew for each. */
const MAX_BLIND_PROBES = 2;

export class WatchedClient<Body> implements HttpClient<Body> {
  readonly #transport: HttpClient<Body>;
  readonly #longest: number;
  readonly #prefix = randomHex(8);
  #count = 0;
  readonly #waiting = new Set<Watch>();
  /** By origin, whether it takes probes. One that does not gets none: some servers act on every request. */
  readonly #support = new Map<string, boolean>();
  /** By method, the stalls since its last reply. */
  readonly #stalls = new Map<string, number>();

  /** `longest` is the most milliseconds of silence that any request gets, unless the server vouches for it. */
  constructor(transport: HttpClient<Body>, longest: number) {
    this.#transport = transport;
    this.#longest = longest;
  }

  async request(request: HttpRequest<Body>): Promise<HttpReply> {
    const { method = "GET", mayQueue, once, isAtWork } = request;
    const id = this.#prefix + this.#count++;
    const stalls = this.#stalls.get(method) ?? 0;
    let blindProbes = 0;
    const watch: Watch = new Watch({
      method,
      mayQueue,
      once,
      isAtWork,
      stalls,
      longest: this.#longest,
      ask: (url, received) => {
        const isOurs = watch.reply?.takesProbes === true;
        const mayAsk = isOurs || (this.#support.get(url.origin) ?? blindProbes++ < MAX_BLIND_PROBES);
        return mayAsk ? this.#ask(url, `${id} ${received}`, isOurs) : Promise.resolve(undefined);
      },
      onStall: () => this.#stalls.set(method, stalls + 1),
    });
    const headers = { ...request.headers, [REQUEST_HEADER]: id };
    this.#waiting.add(watch);
    const reply = await watch.during(() => this.#transport.request({ ...request, headers, monitor: watch }))
      .finally(() => this.#waiting.delete(watch));
    this.#stalls.delete(method);
    if (method === "OPTIONS" || reply.headers.has(PROBE_HEADER)) this.#noteSupport(reply);
    return watched(reply, watch);
  }

  /** For when the connections have probably died. */
  hurry(): void {
    this.#waiting.forEach((watch) => watch.hurry());
  }

  /** Another server is least likely to act on OPTIONS. Ours is asked by HEAD, which more proxies pass on. */
  async #ask(url: URL, question: string, isOurs: boolean): Promise<ProbeAnswer | undefined> {
    const method = isOurs ? "HEAD" : "OPTIONS";
    const late = new AbortController();
    const cancel = deadline(PROBE_WITHIN, () => late.abort(new TransientError("No answer", { code: "stalled" })));
    try {
      const headers = { [PROBE_HEADER]: question };
      const reply = await this.#transport.request({ url, method, headers, signal: late.signal });
      await reply.body.cancel(undefined);
      if (!isOurs) this.#noteSupport(reply);
      return reply.headers.get(PROBE_HEADER) as ProbeAnswer | null ?? undefined;
    } catch {
      return undefined;
    } finally {
      cancel();
    }
  }

  #noteSupport({ url, status, headers }: HttpReply): void {
    if (headers.has(PROBE_HEADER)) this.#support.set(url.origin, true);
    else if (!isTransient(status, headers.get(RELAY_HEADER))) this.#support.set(url.origin, false);
  }
}

function watched(reply: HttpReply, watch: Watch): HttpReply {
  const { headers, body } = reply;
  const isStream = !headers.has("content-length") && !headers.has(STEP_HEADER);
  const takesProbes = headers.has(PROBE_HEADER);
  // Another server's stream may be idle for hours, and cannot be resumed. TCP's own probes notice if it has gone.
  if (isStream && !takesProbes) return reply;
  watch.reply = { takesProbes, isResumable: !isStream && headers.get("accept-ranges") !== "none" };
  // The server has counted other bytes than those of a proxy that compresses.
  if (hasContentCoding(headers)) watch.received = Infinity;
  async function read(): Promise<Uint8Array | undefined> {
    const chunk = await watch.during(() => body.read());
    watch.received += chunk?.length ?? 0;
    return chunk;
  }
  return { ...reply, body: { read, cancel: (reason) => body.cancel(reason) } };
}
