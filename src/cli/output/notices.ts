import { isIP } from "node:net";
import type { Visit } from "../../app/visits.ts";
import type { Wait } from "../../gate/long-waits.ts";
import { formatDuration } from "../../lib/format.ts";
import { after } from "../../lib/timers.ts";
import { LogLimiter } from "./log-limiter.ts";
import type { Listening } from "./reporter.ts";
import type { Terminal } from "./terminal.ts";

type Kind = Visit["kind"] | "wait";

/** Lines of each kind per minute. Each kind is limited separately, so that a scanner cannot drown out a visitor. */
const LINES_PER_KIND = 3;
const HINT_AFTER = 30_000;

/** The noun for each kind in the "Not shown" line. */
const UNITS: Record<Kind, string> = {
  "page": "visit",
  "preview": "link preview",
  "wrong-path": "wrong path",
  "wrong-password": "wrong password",
  "wrong-scheme": "wrong scheme",
  "wait": "waiting client",
};

/** Kinds whose repeats are counted: each further guess matters, while a reload or a retry does not. */
const REPEATS_COUNT: Kind[] = ["wrong-path", "wrong-password"];

const SENTENCES: Record<Visit["kind"], (who: string, takesAnyUser: boolean) => string> = {
  "page": (who) => `${who} opened the page`,
  "preview": (who) => `${who} looked at the page as a link previewer`,
  "wrong-path": (who) => `${who} used a wrong path`,
  "wrong-password": (who, takesAnyUser) => `${who} gave a wrong ${takesAnyUser ? "" : "user name or "}password`,
  "wrong-scheme": (who) => `${who} mixed up http:// and https://`,
};

/** Each fits a row of 80 columns. */
const HINTS: Record<NonNullable<Listening["reach"]>, string> = {
  "network": "Nobody has connected. Usual causes: another network, guest Wi-Fi, a firewall.",
  "proxy": "Nobody has connected. Does the public URL lead here, past any firewall?",
  "this machine": "Nobody has connected. This link works only on this machine.",
};

/** Messages besides the transfers: visits, waiting clients, and a hint if nobody connects. */
export class Notices {
  /** Whether the link's login takes any user name. */
  takesAnyUser = false;
  readonly #terminal: Terminal;
  readonly #limiters = new Map<Kind, LogLimiter>();
  #connected = false;
  #cancelHint = () => {};

  constructor(terminal: Terminal) {
    this.#terminal = terminal;
  }

  /** Prints the likely causes if nobody connects for a while. */
  expectConnection(reach: Listening["reach"]): void {
    if (!reach) return;
    this.#cancelHint = after(HINT_AFTER, () => {
      if (!this.#connected) this.#terminal.print(this.#terminal.paint("yellow", HINTS[reach]));
    }, { background: true });
  }

  connected(): void {
    this.#connected = true;
  }

  visit({ kind, address }: Visit): void {
    const line = SENTENCES[kind](nameOf(address) || "Someone", this.takesAnyUser);
    this.#say(kind, line, line);
  }

  wait({ address, holder, others, atMost }: Wait): void {
    const who = nameOf(address);
    let whom = nameOf(holder) || "another client";
    if (whom === who) whom = "its earlier transfer";
    let line = `${who || "Someone"} waits for ${whom}`;
    if (atMost === Infinity) line += ", which is idle, with no time limit";
    else if (atMost !== undefined) line += `, which is idle: ${formatDuration(atMost / 1000)} at most`;
    else if (others > 0) line += ` and ${others} more`;
    this.#say("wait", `${who} ${atMost === undefined}`, line);
  }

  /** Prints the counts of suppressed lines that are still pending. */
  end(): void {
    this.#cancelHint();
    for (const limiter of this.#limiters.values()) limiter.flush();
  }

  #say(kind: Kind, key: string, line: string): void {
    const limiter = this.#limiterOf(kind);
    if (limiter.has(key) && !REPEATS_COUNT.includes(kind)) return;
    if (limiter.allows(key)) this.#print(line);
  }

  #limiterOf(kind: Kind): LogLimiter {
    let limiter = this.#limiters.get(kind);
    if (!limiter) {
      limiter = new LogLimiter(LINES_PER_KIND, (count) => {
        this.#print(`Not shown: ${count} more ${UNITS[kind]}${count === 1 ? "" : "s"}`);
      });
      this.#limiters.set(kind, limiter);
    }
    return limiter;
  }

  #print(line: string): void {
    this.#terminal.print(this.#terminal.mark("dim", "·") + line);
  }
}

/**
 * A client's address, and its proxy's. Anyone can claim to be a proxy, without knowing the link, so whatever is not an
 * address is left out.
 */
function nameOf(address: string): string {
  const hops = address.split(" via ").slice(-2);
  const withoutZones = hops.map((hop) => hop.split("%")[0]!);
  return withoutZones.filter((hop) => isIP(hop)).join(" via ");
}
