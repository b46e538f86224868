/** What `pipedrop relay` prints. It never shows a link, and shows the token only if it generated it. */
import { printable } from "../../lib/file-name.ts";
import { shellWord } from "../../pages/curl-line.ts";
import type { RelayEvent } from "../../relay/node/relay-server.ts";
import { LogLimiter } from "./log-limiter.ts";
import { jsonLine } from "./reporter.ts";
import { write } from "./stdio.ts";

/** What is known once the relay listens. */
interface RelayListening {
  urls: string[];
  unix?: string;
  /** Present only if the relay generated it. */
  token?: string;
  /** A self-signed certificate in PEM, and its SHA-256. */
  cert?: string;
  fingerprint?: string;
}

/** Refusals of different peers or kinds that are printed in a minute. Anyone can cause one. */
const REFUSALS_SHOWN = 20;

export class RelayLog {
  readonly #json: boolean;
  readonly #quiet: boolean;
  readonly #refusals = new LogLimiter(REFUSALS_SHOWN, (count) => this.#say(`Refused ${count} more`));

  constructor({ json = false, quiet = false }: { json?: boolean; quiet?: boolean }) {
    this.#json = json;
    this.#quiet = quiet;
  }

  listening(info: RelayListening): void {
    const { urls, unix, token, fingerprint } = info;
    const url = urls[0]!;
    if (this.#json) return write("stdout", jsonLine({ event: "listening", url, ...info }));
    const words = ["pipedrop", "send", "FILE", "--relay", url, ...fingerprint ? ["--fingerprint", fingerprint] : []];
    const line = `PIPEDROP_RELAY_TOKEN=${token ?? "TOKEN"} ${words.map(shellWord).join(" ")}`;
    // Nobody could use the relay without it.
    if (this.#quiet && token) return write("stderr", `${line}\n`);
    this.#say("Relaying at", ...urls.map((each) => `  ${each}`));
    if (unix) this.#say(`Through the socket ${unix}`);
    this.#say(token ? "Use it with this token, which lasts until the relay stops:" : "Use it with:", `  ${line}`);
  }

  event(event: RelayEvent): void {
    if (event.event === "refused" && !this.#refusals.allows(`${event.code} ${event.peer}`)) return;
    if (this.#json) return write("stdout", jsonLine(event));
    const peer = event.peer || "a local client";
    if (event.event === "refused") this.#say(`Refused ${peer}: ${event.message}`);
    else if (event.event === "opened") this.#say(`Tunnel ${event.id} opened by ${peer}`);
    else this.#say(`Tunnel ${event.id} closed: ${event.reason}`);
  }

  #say(...lines: string[]): void {
    if (!this.#quiet && !this.#json) write("stderr", lines.map((line) => `${printable(line)}\n`).join(""));
  }
}
