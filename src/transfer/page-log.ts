/** Tells a page what becomes of the downloads that it has handed to its browser, of which it sees nothing itself. */
import type { LocalGate } from "../gate/local-gate.ts";
import { type Farewell, type Fate, PAGE } from "../http/page-query.ts";
import { PROBE_HEADER } from "../http/probe.ts";
import { BoundedMap } from "../lib/bounded-map.ts";
import { deferred, pause, within } from "../lib/timers.ts";
import type { TransferEvent } from "./events.ts";
import { type Exchange, isBehindProxy, PRIVATE } from "./exchange.ts";
import { replyWith } from "./reply-body.ts";

/** One download by a browser, in any number of requests. */
interface Attempt {
  page: string;
  label: string;
  fate: Fate;
  requests: number;
}

interface Watch {
  /** The attempts whose fate the page has yet to be told. */
  news: Set<Attempt>;
  /** The attempts that have a request open. */
  running: Set<Attempt>;
  lastActive: number;
  wake(): void;
}

const NAME = /^([\da-f]{32})(?:\.([\w-]{1,32}))?$/;
const MAX_ATTEMPTS = 8192;
/** Milliseconds between empty lines, which show that the connection works. */
const BEAT = 4000;
/** Milliseconds for which a watch outlasts its page's requests. A browser resumes a broken download within that. */
const IDLE_AFTER = 10_000;

const logs = new WeakMap<LocalGate, PageLog>();
const encoder = new TextEncoder();

/** Answers a request that names a page. The gate must be a LocalGate. `answer` is what would answer otherwise. */
export function followPage(exchange: Exchange, answer: (exchange: Exchange) => Promise<Response>): Promise<Response> {
  const { request, url } = exchange;
  // Copied, since a substring that is stored keeps the whole URL in memory.
  const [, page, label] = structuredClone(url.searchParams.get(PAGE))?.match(NAME) ?? [];
  if (!page) return answer(exchange);
  const gate = exchange.gate as LocalGate;
  const log = logs.get(gate) ?? new PageLog(gate);
  logs.set(gate, log);
  log.touch(page);
  if (request.method !== "GET") return answer(exchange);
  if (request.headers.has(PROBE_HEADER)) return log.watch(exchange, page);
  return label ? log.follow(exchange, page, label, answer) : answer(exchange);
}

export type FollowPage = typeof followPage;

class PageLog {
  /** By page and label. */
  readonly #attempts = new BoundedMap<string, Attempt>(MAX_ATTEMPTS);
  /** By page. Its latest watch ends the one before, whose connection may have gone silent. */
  readonly #watches = new Map<string, Watch>();
  #farewell?: Farewell;

  constructor(gate: LocalGate) {
    gate.done.then(() => {
      this.#farewell = gate.left <= 0 ? "spent" : "stopped";
      for (const watch of this.#watches.values()) watch.wake();
    });
  }

  /** Keeps a page's watch open, since the page is active. */
  touch(page: string, changed?: Attempt): void {
    const watch = this.#watches.get(page);
    if (!watch) return;
    watch.lastActive = Date.now();
    if (!changed) return;
    watch.news.add(changed);
    watch.running[changed.requests > 0 ? "add" : "delete"](changed);
    watch.wake();
  }

  /** Learns an attempt's fate from the events of one of its requests. */
  async follow(exchange: Exchange, page: string, label: string, answer: (exchange: Exchange) => Promise<Response>) {
    const { options, proxied, stallTimeout } = exchange;
    const connection = exchange.connection!;
    const attempt = this.#attempts.get(`${page}.${label}`) ?? { page, label, fate: "waiting", requests: 0 };
    this.#attempts.set(`${page}.${label}`, attempt);
    let stage: "waiting" | "moving" | "ended" = "waiting";

    const note = (fate: Fate) => {
      if (attempt.fate !== "whole") attempt.fate = fate;
      this.touch(page, attempt);
    };
    function end(fate: Fate): void {
      if (stage === "ended") return;
      stage = "ended";
      note(--attempt.requests > 0 && fate !== "whole" ? attempt.fate : fate);
    }
    function onEvent(event: TransferEvent): void {
      options.onEvent?.(event);
      if (event.event === "start") {
        stage = "moving";
        // Also for a small reply on a link that has no end, which would otherwise be done once it is flushed.
        if (!proxied) connection.confirmDelivery(stallTimeout);
        note("moving");
      } else if (event.event === "done") {
        end(isBehindProxy(exchange) || connection.presumed ? "sent" : "whole");
      } else if (event.event === "failed") {
        if (event.code !== "partial") end("broken");
        else connection.delivered.then((delivered) => end(delivered ? "sent" : "broken"));
      }
    }

    note(attempt.requests++ > 0 ? attempt.fate : "waiting");
    const response = await answer({ ...exchange, options: { ...options, onEvent } });
    if (stage === "waiting") end(response.status < 400 ? "sent" : "broken");
    return response;
  }

  async watch(exchange: Exchange, page: string): Promise<Response> {
    // It only waits, so it gives up its slot at a relay as a request in the queue does.
    if (exchange.connection!.relay?.asksForTurn?.()) await pause(0);
    const own = [...this.#attempts.values()].filter((attempt) => attempt.page === page);
    const running = new Set(own.filter(({ requests }) => requests > 0));
    const watch: Watch = { news: new Set(own), running, lastActive: Date.now(), wake() {} };
    const isCurrent = () => this.#watches.get(page) === watch;
    this.#watches.get(page)?.wake();
    this.#watches.set(page, watch);
    let isFirst = true;
    let isOver = false;

    const read = async () => {
      if (!isFirst && !isOver && isCurrent() && watch.news.size === 0 && !this.#farewell) {
        const woken = deferred();
        watch.wake = woken.resolve;
        await within(BEAT, woken.promise);
      }
      if (isOver || !isCurrent()) return undefined;
      isFirst = false;
      const lines = [...watch.news].map(({ fate, label }) => `${fate} ${label}`);
      watch.news.clear();
      const isIdle = running.size === 0 && Date.now() - watch.lastActive >= IDLE_AFTER;
      const farewell = this.#farewell ?? (isIdle ? "idle" : undefined);
      if (farewell) lines.push(farewell);
      isOver = farewell !== undefined;
      return encoder.encode(`${lines.join("\n")}\n`);
    };
    const onEnd = () => {
      if (isCurrent()) this.#watches.delete(page);
      watch.wake();
    };
    // Proxies pass this type on as it comes.
    const headers = { ...PRIVATE, "content-type": "text/event-stream", "x-accel-buffering": "no" };
    return replyWith(exchange, { read }, { onEnd }, { status: 200, headers });
  }
}
