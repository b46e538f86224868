/** Decides when the silence of one request means that its connection is dead. */
import { deadline } from "../lib/timers.ts";
import { type HttpRequest, type Monitor, TransientError } from "./client.ts";
import type { ProbeAnswer } from "./probe.ts";

/** Milliseconds of silence before the first probe, and between later ones. */
const ASK_EVERY = 10_000;
/** Milliseconds of silence for a request that is cheap to repeat, and for one that is not. */
const SHORT = 20_000;
const MEDIUM = 60_000;
/** Milliseconds for a sign of life where the connection has probably died. */
const HURRIED = 3000;

export interface WatchOptions extends Pick<HttpRequest, "method" | "mayQueue" | "once" | "isAtWork"> {
  /** Milliseconds of silence where a wait may be in order, but the server does not say that it is. */
  longest: number;
  /** How often this kind of request has just stalled. Each time doubles its limit, in case the way is only slow. */
  stalls: number;
  /** Gives nothing if the server does not answer, or takes no probes. Never rejects. */
  ask(url: URL, received: number): Promise<ProbeAnswer | undefined>;
  onStall(): void;
}

/**
 * Counts the time for which a request waits for its server and nothing moves. It counts in steps, so that a sleep of
 * any length is one step. A wait for which the server vouches is not counted, and so may last for any time.
 */
export class Watch implements Monitor {
  /** The bytes of the reply that have come. */
  received = 0;
  /** Set once the reply's head has come. */
  reply?: { isResumable: boolean; takesProbes: boolean };
  readonly #options: WatchOptions;
  #peer?: { url: URL; fail(reason: Error): void };
  #isWaiting = false;
  #isExcused = false;
  /** Replaced whenever something moves, so that a late answer to a probe finds nothing to change. */
  #silence: { ms: number; answer?: ProbeAnswer; limit?: number } = { ms: 0 };
  #cancelTimer = () => {};

  constructor(options: WatchOptions) {
    this.#options = options;
  }

  /** Watches for as long as some work waits for the server. */
  async during<T>(work: () => Promise<T>): Promise<T> {
    this.#isWaiting = true;
    this.moved();
    try {
      return await work();
    } finally {
      this.#isWaiting = false;
      this.moved();
    }
  }

  begin(url: URL, fail: (reason: Error) => void): void {
    this.#peer = { url, fail };
    this.moved();
  }

  moved(): void {
    this.#cancelTimer();
    this.#silence = { ms: 0 };
    if (this.#isRunning) this.#wait(ASK_EVERY);
  }

  excuse(isExcused: boolean): void {
    this.#isExcused = isExcused;
    this.moved();
  }

  /** Asks soon, and gives up soon after unless the server vouches or something moves. */
  hurry(): void {
    if (!this.#isRunning || this.#isCostly || this.#silence.limit) return;
    this.#cancelTimer();
    this.#silence.limit = this.#silence.ms + HURRIED;
    this.#wait(HURRIED / 3);
  }

  get #isRunning(): boolean {
    return this.#isWaiting && !this.#isExcused && this.#peer !== undefined;
  }

  /** Whether giving up loses more than time. */
  get #isCostly(): boolean {
    return this.#options.once === true || this.reply?.isResumable === false;
  }

  get #mayQueue(): boolean {
    return this.#options.mayQueue === true && !this.reply;
  }

  get #limit(): number {
    const { longest, stalls } = this.#options;
    const { answer, limit } = this.#silence;
    const mayWait = this.#isCostly || this.#mayQueue;
    const ifLost = this.#isCostly ? MEDIUM : SHORT;
    const ifUnknown = mayWait ? longest : this.reply?.takesProbes === false ? MEDIUM : SHORT;
    return limit ?? Math.min((answer === "lost" ? ifLost : ifUnknown) * 2 ** stalls, longest);
  }

  #wait(ms: number): void {
    this.#cancelTimer = deadline(ms, () => {
      this.#silence.ms += ms;
      this.#check();
    });
  }

  #check(): void {
    const silence = this.#silence;
    const left = this.#limit - silence.ms;
    if (left <= 0) return void this.#onLimit();
    // No verdict rests on a single probe.
    this.#wait(Math.min(left, silence.ms < SHORT ? ASK_EVERY / 2 : ASK_EVERY));
    this.#options.ask(this.#peer!.url, this.received).then((answer) => {
      if (silence !== this.#silence || !answer) return;
      // To repeat a GET may run a program again.
      const mustNotRepeat = this.#isCostly || (this.#options.method === "GET" && this.#mayQueue);
      if (answer === "held" || (answer === "unsure" && mustNotRepeat)) this.moved();
      else silence.answer = answer;
    });
  }

  async #onLimit(): Promise<void> {
    const silence = this.#silence;
    const { isAtWork, longest } = this.#options;
    if (!isAtWork || silence.limit || silence.answer === "lost" || this.reply) return this.#giveUp();
    silence.limit = await isAtWork() ? longest : silence.ms;
    if (silence === this.#silence) this.#check();
  }

  #giveUp(): void {
    const { url, fail } = this.#peer!;
    const { ms, answer } = this.#silence;
    // A server that is there, and may have the request in its queue, is asked again for as long as that takes.
    const isQueued = answer === "unsure" && this.#mayQueue;
    if (!isQueued) this.#options.onStall();
    const message = `The connection to ${url.host} stalled`;
    fail(new TransientError(message, { code: isQueued ? "queued" : "stalled", silence: ms }));
  }
}
