/** The requests of a page that reads the link's content itself. */
import { type HttpReply, isOk } from "../../http/client.ts";
import { TRANSFER_HEADER } from "../../http/download-steps.ts";
import { backOff } from "../../lib/retry.ts";
import { collect } from "../../lib/stages.ts";
import { deferred, within } from "../../lib/timers.ts";
import { watchedFetch } from "./fetch-client.ts";
import { PAGE_ID, PAGE_QUERY } from "./page-id.ts";
import { askLink, checkReached, keepTrying, LinkAbsent, linkWith } from "./reach.ts";
import type { Trace } from "./reader-states.ts";
import type { Absence } from "./states.ts";

const MAX_REFUSAL = 4096;
const SPENT_STATUS = 410;
const FIRST_RETRY_MS = 250;
/** Replies in a row that may break before they have brought anything new. */
const MAX_BREAKS = 4;
/** Milliseconds before a request is said to wait for another. */
const BUSY_AFTER = 1000;

/** The link will never give this page its content. */
export class LinkOver extends Error {
  readonly step: "spent" | "replaced";

  constructor(step: LinkOver["step"]) {
    super(step);
    this.step = step;
  }
}

export interface RequestOptions {
  signal: AbortSignal;
  /** Given the headers with which the link has answered a question, says whether it is still the page's link. */
  isSameLink?(headers: Headers): Promise<boolean>;
  onStep(step: "busy" | "moving" | Absence): void;
  onTrace(trace: Trace): void;
}

/**
 * The requests of one attempt, which take over from any that the tab has made before. Each keeps trying until the link
 * itself answers. It rejects with a {@link LinkOver}, a `LinkGone`, the server's refusal, or the reason of the signal.
 */
export class ContentRequests {
  /** Whether the link waits for a receipt, once a reply has shown that. */
  wantsReceipt?: boolean;
  readonly signal: AbortSignal;
  readonly #options: RequestOptions;
  readonly #aborted = deferred();

  constructor(options: RequestOptions) {
    this.#options = options;
    this.signal = options.signal;
    this.signal.addEventListener("abort", () => this.#aborted.resolve());
  }

  /** Resolves once the link has answered, which spends nothing. */
  async reach(): Promise<void> {
    const turn = await keepTrying(() => this.#ask(), this.#options.onStep, this.signal);
    if (turn instanceof LinkOver) throw turn;
  }

  /** Waits for a turn, and gives a reply that has content. */
  async request(query: string, headers: Record<string, string>): Promise<HttpReply> {
    const { onStep, onTrace } = this.#options;
    const request = {
      url: linkWith(query + PAGE_QUERY),
      headers: { ...headers, [TRANSFER_HEADER]: PAGE_ID },
      mayQueue: true,
    };
    for (;;) {
      const sent = await keepTrying(
        async (tries) => {
          const turn = await this.#ask();
          if (turn instanceof LinkOver) return turn;
          if (tries.aborted) throw new LinkAbsent();
          onTrace({ content: "asked" });
          const reply = watchedFetch.request({ ...request, signal: this.signal }).then(checkReached);
          // A wait in the queue may take any time, and is no absence.
          if (!await (turn === "busy" ? within(BUSY_AFTER, reply) : reply)) onStep("busy");
          return { reply };
        },
        onStep,
        this.signal,
      );
      if (sent instanceof LinkOver) throw sent;
      const reply = await sent.reply.catch(() => {});
      if (reply) return await this.#accept(reply);
    }
  }

  /** Call it for each chunk that comes. */
  moved(): void {
    this.#options.onStep("moving");
  }

  /** Pauses after a reply has broken. Throws if too many have broken just before it. */
  async recover(earlierBreaks: number): Promise<void> {
    if (earlierBreaks >= MAX_BREAKS) throw new Error("The connection keeps breaking at the same place");
    this.#options.onStep(new LinkAbsent().absence);
    await within(backOff(earlierBreaks, FIRST_RETRY_MS), this.#aborted.promise);
  }

  async #ask(): Promise<"free" | "busy" | LinkOver> {
    const { turn, headers } = await askLink("whole", PAGE_QUERY);
    if (turn === "spent") return new LinkOver("spent");
    return await this.#options.isSameLink?.(headers) === false ? new LinkOver("replaced") : turn;
  }

  async #accept(reply: HttpReply): Promise<HttpReply> {
    if (reply.status === SPENT_STATUS) throw new LinkOver("spent");
    if (!isOk(reply)) throw new Error(await refusalText(reply));
    this.wantsReceipt = reply.headers.has(TRANSFER_HEADER);
    this.#options.onTrace({ content: "begun" });
    this.moved();
    return reply;
  }
}

async function refusalText({ status, headers, body }: HttpReply): Promise<string> {
  const isOurs = headers.get("content-type")?.startsWith("text/plain");
  if (!isOurs) return `The server answered with status ${status}`;
  return new TextDecoder().decode(await collect(body, MAX_REFUSAL)).trim();
}
