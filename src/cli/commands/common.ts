import type { PageForGet } from "../../app/replies.ts";
import { linkPath } from "../../http/request.ts";
import { secretPath } from "../../lib/random.ts";
import type { ListenOptions } from "../../server/listener.ts";
import { isLoopback } from "../../system/network/addresses.ts";
import { markAsOwn } from "../../transfer/connection.ts";
import type { Handler } from "../../transfer/exchange.ts";
import { atMostOne, type FlagTable, HELP, UsageError, type Values } from "../flags.ts";
import { jsonReporter, quietReporter, type Reporter } from "../output/reporter.ts";
import type { Plan } from "../plan.ts";
import { duration, headers, integer, webUrl } from "../values.ts";
import { explainListenError, LISTENER, namedListeners, TLS, tlsOf } from "./listening.ts";
import { LOGIN, passwordOf } from "./password.ts";
import { RELAY, relayOf } from "./relay-flags.ts";

const WHERE = {
  ...LISTENER,
  inetd: { type: "boolean", description: "Serve one connection on stdin and stdout, or on --fd" },
  mdns: { type: "boolean", description: "Announce on the local network as HOSTNAME.local" },
} as const satisfies FlagTable;

const WHO = {
  path: { type: "string", valueHint: "P", description: "The link's path; / for no secret (random)" },
  ...LOGIN,
  ...TLS,
  cors: {
    type: "string",
    valueHint: "ORIGIN",
    repeatable: true,
    description: "Let pages of this origin, or *, use the link",
  },
  "allow-bots": { type: "boolean", description: "Let link previewers transfer too" },
} as const satisfies FlagTable;

const HOW_LONG = {
  count: { type: "string", valueHint: "N", description: "Transfers before the link is spent (1)" },
  keep: { type: "boolean", description: "Serve until stopped" },
  strict: { type: "boolean", description: "The first transfer to start spends the link; no ranges" },
  timeout: {
    type: "string",
    alias: "t",
    valueHint: "DURATION",
    description: "Begin no transfer after this long, such as 1h30m",
  },
  "stall-timeout": {
    type: "string",
    valueHint: "DURATION",
    description: "Drop a client that is silent this long; 0 for never (2m)",
  },
  jobs: { type: "string", alias: "j", valueHint: "N", description: "Transfers at once (64)" },
  queue: { type: "string", valueHint: "N", description: "Clients that may wait for their turn (1024)" },
} as const satisfies FlagTable;

const OUTPUT = {
  json: { type: "boolean", description: "Print events as JSON, one a line" },
  quiet: { type: "boolean", alias: "q", description: "Print errors only" },
  "no-qr": { type: "boolean", description: "Print no QR code" },
  sha256: { type: "boolean", description: "Report each transfer's SHA-256" },
  header: {
    type: "string",
    alias: "H",
    valueHint: "'K: V'",
    repeatable: true,
    description: "Add a header to the reply",
  },
  help: HELP,
} as const satisfies FlagTable;

/** The flags of every native command. */
export const COMMON_GROUPS = {
  "Where": WHERE,
  "Across the internet": RELAY,
  "Who": WHO,
  "How long": HOW_LONG,
  "Output": OUTPUT,
};
export type CommonFlags = typeof WHERE & typeof RELAY & typeof WHO & typeof HOW_LONG & typeof OUTPUT;
type Flags = Values<CommonFlags>;

/** Whether the connection itself is on stdin and stdout. */
export function usesStdio(flags: Flags): boolean {
  return flags.inetd === true && flags.fd === undefined;
}

/** The part of a plan that is the same for every native command. `dataOnStdout` moves JSON to stderr. */
export async function commonPlan(flags: Flags, dataOnStdout = false): Promise<Omit<Plan, "prepare">> {
  atMostOne<CommonFlags>(flags, "count", "keep");
  atMostOne<CommonFlags>(flags, "strict", "keep");
  atMostOne<CommonFlags>(flags, "relay", "inetd");
  const relay = flags.inetd ? undefined : relayOf(flags);
  const listeners = await namedListeners(flags);
  if (listeners.length === 0 && (!relay || flags.mdns)) listeners.push({});
  if (listeners.length === 0 && tlsOf(flags)) {
    throw new UsageError("TLS is for a listener here, and with a relay there is none without --host or --port");
  }
  const path = pathOf(flags, relay ? {} : listeners[0]!);
  if (relay) await checkTunnelPath(path);
  const plan = {
    listeners,
    relay,
    explainListenError: (error: Error) => explainListenError(listeners, error),
    tls: tlsOf(flags),
    mdns: flags.mdns ? { instance: "pipedrop" } : undefined,
    timeout: duration("--timeout", flags.timeout),
    gate: {
      count: flags.keep ? Infinity : integer("--count", flags.count, 1),
      strict: flags.strict,
      jobs: integer("--jobs", flags.jobs, 1),
      queue: integer("--queue", flags.queue, 0),
    },
    access: {
      path,
      anyCase: flags.path === undefined,
      publicUrl: flags["public-url"] === undefined ? undefined : publicLink(flags["public-url"], path),
      cors: flags.cors?.map((origin) => origin === "*" ? origin : webUrl("--cors", origin).origin),
      allowBots: flags["allow-bots"],
      stallTimeout: duration("--stall-timeout", flags["stall-timeout"]),
      headers: headers(flags.header),
      sha256: flags.sha256,
      user: flags.user,
      password: await passwordOf(flags),
      pageForGet: recoveringPage,
    },
  };
  const stdoutTaken = dataOnStdout || usesStdio(flags);
  const reporter = await reporterOf(flags, stdoutTaken);
  const { password = "" } = plan.access;
  if (password !== password.trim()) {
    reporter.warn("The password begins or ends with a space, which clients must send too");
  }
  if (relay?.url.protocol === "http:" && !isLoopback(relay.url.hostname)) {
    reporter.warn("The relay is reached without TLS, so its token and the data can be read on the way");
  }
  return { ...plan, reporter };
}

/**
 * A handler whose code is loaded on the first request, so that the link is shown without waiting for it. Under inetd it
 * loads at once: the request is already here, and its connection could end before it had been read.
 */
export function onDemand(flags: Flags, load: () => Promise<Handler>): Handler | Promise<Handler> {
  if (flags.inetd) return load();
  let loaded: Promise<Handler> | undefined;
  return markAsOwn(async (request) => {
    loaded ??= load();
    const handler = await loaded;
    return handler(request);
  });
}

function pathOf({ path, encrypt }: Flags & { encrypt?: boolean }, { unix, fd, inetd }: ListenOptions): string {
  if (path === "") throw new UsageError("--path needs a value; use / for a link with no secret");
  if (path === undefined && (inetd || fd !== undefined)) {
    throw new UsageError("An inherited socket needs --path, since nobody would see a random link; use / for none");
  }
  if (path !== undefined) return linkPath(path);
  return unix === undefined ? secretPath(encrypt) : "/";
}

async function checkTunnelPath(path: string): Promise<void> {
  const { tunnelName } = await import("../../relay/admission.ts");
  if (tunnelName(path) !== undefined) return;
  throw new UsageError("With a relay, --path must begin with a name of at most 200 characters, and not with a dot");
}

/** The public URL followed by the link's path, unless it ends in that already. */
function publicLink(text: string, path: string): string {
  const { origin, pathname } = webUrl("--public-url", text);
  const base = linkPath(pathname);
  if (base.endsWith(path)) return origin + base;
  return origin + base + path.slice(1);
}

async function reporterOf(flags: Flags, stdoutTaken: boolean): Promise<Reporter> {
  if (flags.json) return jsonReporter(stdoutTaken ? "stderr" : "stdout");
  if (flags.quiet) return quietReporter;
  const { HumanReporter } = await import("../output/human.ts");
  return new HumanReporter({ qr: !flags["no-qr"], stdoutTaken });
}

async function recoveringPage(...given: Parameters<PageForGet>): Promise<Response> {
  return await (await import("../../pages/recovering-page.ts")).recoveringPage(...given);
}
