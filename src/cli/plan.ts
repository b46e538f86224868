import type { LinkOptions } from "../app/link-app.ts";
import type { GateOptions } from "../gate/local-gate.ts";
import type { ListenOptions } from "../server/listener.ts";
import type { Handler } from "../transfer/exchange.ts";
import type { LinkKey, LinkSummary, Reporter } from "./output/reporter.ts";

export type { LinkSummary };

/** Everything that a run needs. Each command and dialect makes one from its flags, and `run` carries it out. */
export interface Plan {
  /** None where a relay is the only way in. */
  listeners: ListenOptions[];
  relay?: { url: URL; token: string; fingerprint?: string };
  /** Rewrites a listen error as a clearer one, where that is possible. */
  explainListenError?(error: Error): Promise<Error>;
  /** A certificate and key in PEM, or "self-signed" to generate them. */
  tls?: { cert: string; key: string } | "self-signed";
  /** The instance name to announce, and whether HOSTNAME.local is listed before the addresses. */
  mdns?: { instance: string; first?: boolean };
  /** The handler's options, less the gate and the events. */
  access: LinkOptions & { path: string };
  gate: GateOptions;
  /** Count a wrong password as a transfer. */
  spendOnWrongPassword?: boolean;
  /** Milliseconds from start-up after which no transfer may begin; 0 or absent for no limit. */
  timeout?: number;
  reporter: Reporter;
  /** Exit statuses that differ from the usual. */
  statuses?: { timedOut?: number; transferFailed?: number; signal?: number };
  /** Opens sources and destinations. Runs before anything listens. */
  prepare(run: RunContext): Job | Promise<Job>;
}

/** What a run gives the job that it prepares. */
export interface RunContext {
  options: LinkOptions;
  /** Ends the run with status 1, once the replies under way are out. */
  fail(error: Error): void;
}

/** The work that a link offers. */
export interface Job {
  handler: Handler;
  offer: LinkSummary;
  encrypted?: LinkKey;
  /** Called once the link has been shown. */
  announced?(): void;
  /** Called last, with whether the link was used up. */
  finish?(spent: boolean): Promise<void>;
}
