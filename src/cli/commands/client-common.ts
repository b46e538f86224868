/** What `get` and `put` share: their flags, and a run from the first request to the exit status. */
import { NodeHttpClient } from "../../client/node/http-client.ts";
import { checkingEndMarks } from "../../http/end-mark.ts";
import { RetryingClient } from "../../http/retrying-client.ts";
import { WatchedClient } from "../../http/watched-client.ts";
import { deferred, within } from "../../lib/timers.ts";
import { messageOf, TransferError } from "../../lib/transfer-error.ts";
import { cleanUp } from "../../system/io/clean-up.ts";
import { newEventId, type TransferEvent } from "../../transfer/events.ts";
import { VERSION } from "../define-command.ts";
import { type FlagTable, HELP, UsageError, type Values } from "../flags.ts";
import { type ClientReporter, type Direction, HumanClientReporter } from "../output/client-reporter.ts";
import { jsonReporter, quietReporter } from "../output/reporter.ts";
import { onStopSignal } from "../signals.ts";
import { fingerprint } from "../values.ts";
import { LOGIN, passwordOf } from "./password.ts";

const ACCESS = {
  ...LOGIN,
  user: { ...LOGIN.user, description: "User name to log in with" },
  password: { ...LOGIN.password, description: "Password to log in with; also from PIPEDROP_PASSWORD" },
  fingerprint: { type: "string", valueHint: "SHA256", description: "Accept only this certificate, self-signed or not" },
} as const satisfies FlagTable;

const OUTPUT = {
  json: { type: "boolean", description: "Print events as JSON, one a line" },
  quiet: { type: "boolean", alias: "q", description: "Print errors only" },
  help: HELP,
} as const satisfies FlagTable;

/** The flags of both clients. */
export const CLIENT_GROUPS = { "Access": ACCESS, "Reporting": OUTPUT };
export type ClientFlags = typeof ACCESS & typeof OUTPUT;

export interface ClientContext {
  /** Logs in at the link's origin, and ends its requests and waits with `signal`. */
  http: RetryingClient;
  reporter: ClientReporter;
  /** Aborted by a stop signal such as Ctrl-C. The work then has a moment to save what a later run needs. */
  signal: AbortSignal;
}

interface ClientRun {
  direction: Direction;
  link: URL;
  flags: Values<ClientFlags>;
  /** Moves JSON to stderr. */
  dataOnStdout?: boolean;
}

/** Milliseconds that work has to end after a signal. */
const STOP_WITHIN = 2000;
/** Milliseconds of silence for a request that may be waiting, where the server does not say that it is. */
const LONGEST_SILENCE = 5 * 60_000;

/**
 * Does a client's work, and gives the exit status: 1 after any `failed` event. What the work throws is reported as one,
 * for each transfer that has started and not ended.
 */
export async function runClient(run: ClientRun, work: (context: ClientContext) => Promise<void>): Promise<number> {
  const { link, flags } = run;
  const pinned = fingerprint(flags.fingerprint);
  if (pinned && link.protocol !== "https:") throw new UsageError("--fingerprint needs an https link");
  const login = { user: flags.user, password: await passwordOf(flags) };
  const reporter = new Outcomes(reporterOf(run));
  const client = new NodeHttpClient({
    link,
    ...login,
    fingerprint: pinned,
    userAgent: `pipedrop/${VERSION}`,
    onOtherOrigin: (origin) => run.direction === "put" && reporter.warn(`The link sends the upload on to ${origin}`),
  });
  const stop = new AbortController();
  const { signal } = stop;
  const http = new RetryingClient(checkingEndMarks(new WatchedClient(client, LONGEST_SILENCE)), {
    signal,
    onRetry: ({ message }) => reporter.notice(`${message}; trying again`),
  });
  const signalled = deferred<number>();
  onStopSignal(signalled.resolve);

  const working = work({ http, reporter, signal });
  try {
    const number = await Promise.race([working, signalled.promise]);
    if (number === undefined) return reporter.failed ? 1 : 0;
    stop.abort(new TransferError(503, "stopped", "Stopped before the transfer was complete"));
    await within(STOP_WITHIN, working.catch(() => {}));
    if (reporter.unfinished) reporter.fail(signal.reason);
    return 128 + number;
  } catch (error) {
    if (error instanceof UsageError) throw error;
    reporter.fail(error);
    return 1;
  } finally {
    reporter.end();
    client.close();
    await cleanUp();
  }
}

function reporterOf({ direction, flags, dataOnStdout = false }: ClientRun): ClientReporter {
  if (flags.json) return jsonReporter(dataOnStdout ? "stderr" : "stdout");
  return flags.quiet ? quietReporter : new HumanClientReporter(direction, dataOnStdout);
}

/** Forwards to a reporter, and makes sure that each `start` gets its `done` or `failed`. */
class Outcomes implements ClientReporter {
  failed = false;
  readonly #reporter: ClientReporter;
  readonly #open = new Set<number>();

  constructor(reporter: ClientReporter) {
    this.#reporter = reporter;
  }

  get unfinished(): boolean {
    return this.#open.size > 0;
  }

  readonly event = (event: TransferEvent): void => {
    if (event.event === "start") this.#open.add(event.id);
    else if (event.event !== "progress") this.#open.delete(event.id);
    if (event.event === "failed") this.failed = true;
    this.#reporter.event(event);
  };

  readonly notice = (text: string): void => this.#reporter.notice(text);

  readonly warn = (text: string): void => this.#reporter.warn(text);

  fail(error: unknown): void {
    const code = error instanceof TransferError ? error.code : "internal";
    const ids = this.unfinished ? [...this.#open] : [newEventId()];
    for (const id of ids) this.event({ event: "failed", id, code, message: messageOf(error) });
  }

  end(): void {
    this.#reporter.end?.("stopped");
  }
}
