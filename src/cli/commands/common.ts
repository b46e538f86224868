import { isIP } from "node:net";
import process from "node:process";
import { markAsOwn } from "../../transfer/connection.ts";
import type { Handler } from "../../transfer/exchange.ts";
import { linkPath } from "../../http/request.ts";
import { secretPath } from "../../lib/random.ts";
import type { ListenOptions } from "../../host/server/listener.ts";
import { atMostOne, type FlagTable, given, HELP, UsageError, type Values } from "../flags.ts";
import { jsonReporter, quietReporter, type Reporter } from "../output/reporter.ts";
import type { Plan } from "../plan.ts";
import { certificateFiles, duration, headers, integer, webUrl } from "../values.ts";
import { LOGIN, passwordOf } from "./password.ts";

const WHERE = {
  host: {
    type: "string",
    valueHint: "NAME",
    completes: "interfaces",
    description: "Address, host name or interface to listen on (all)",
  },
  port: { type: "string", alias: "p", valueHint: "N", description: "Port; 0 is any (8080, or the next free one)" },
  unix: { type: "string", valueHint: "PATH", description: "Listen on a UNIX socket" },
  fd: { type: "string", valueHint: "N", description: "Accept on an inherited listening socket" },
  inetd: { type: "boolean", description: "Serve one connection on stdin and stdout, or on --fd" },
  "public-url": { type: "string", valueHint: "URL", description: "Where clients reach this server, behind a proxy" },
  mdns: { type: "boolean", description: "Announce on the local network as HOSTNAME.local" },
} as const satisfies FlagTable;

const WHO = {
  path: { type: "string", valueHint: "P", description: "The link's path; / for no secret (random)" },
  ...LOGIN,
  tls: { type: "boolean", description: "HTTPS with a self-signed certificate" },
  "tls-cert": { type: "string", valueHint: "FILE", description: "HTTPS with this certificate, in PEM" },
  "tls-key": { type: "string", valueHint: "FILE", description: "That certificate's key, in PEM" },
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
export const COMMON_GROUPS = { "Where": WHERE, "Who": WHO, "How long": HOW_LONG, "Output": OUTPUT };
export type CommonFlags = typeof WHERE & typeof WHO & typeof HOW_LONG & typeof OUTPUT;
type Flags = Values<CommonFlags>;

const FIRST_ACTIVATED_FD = 3;

/** Whether the connection itself is on stdin and stdout. */
export function usesStdio(flags: Flags): boolean {
  return flags.inetd === true && flags.fd === undefined;
}

/** The part of a plan that is the same for every native command. `dataOnStdout` moves JSON to stderr. */
export async function commonPlan(flags: Flags, dataOnStdout = false): Promise<Omit<Plan, "prepare">> {
  atMostOne<CommonFlags>(flags, "count", "keep");
  atMostOne<CommonFlags>(flags, "strict", "keep");
  const listeners = await listenersOf(flags);
  const path = pathOf(flags, listeners[0]!);
  const plan = {
    listeners,
    async explainListenError(error: Error) {
      const { explainUnknownName } = await import("../../host/network/interfaces.ts");
      return explainUnknownName(listeners[0]!.host, error);
    },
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
    },
  };
  const stdoutTaken = dataOnStdout || usesStdio(flags);
  const reporter = await reporterOf(flags, stdoutTaken);
  const { password = "" } = plan.access;
  if (password !== password.trim()) {
    reporter.warn("The password begins or ends with a space, which clients must send too");
  }
  return { ...plan, reporter };
}

/**
 * A handler whose code is loaded for the first request, so that the link is shown without waiting for it. Under inetd
 * that request is here already, and its connection could end before it had been looked at.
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

async function listenersOf(flags: Flags): Promise<ListenOptions[]> {
  for (const tcp of ["host", "port", "mdns"] as const) {
    atMostOne<CommonFlags>(flags, tcp, "unix");
    atMostOne<CommonFlags>(flags, tcp, "inetd");
    if (tcp !== "mdns") atMostOne<CommonFlags>(flags, tcp, "fd");
  }
  atMostOne<CommonFlags>(flags, "unix", "fd");
  atMostOne<CommonFlags>(flags, "unix", "inetd");
  const { host, unix, inetd } = flags;
  // An unset shell variable must not widen the listener to every interface.
  if (host === "") throw new UsageError("--host needs a value");
  if (unix === "") throw new UsageError("--unix needs a value");
  const listener = {
    host: host === undefined ? undefined : await hostToBind(host),
    port: integer("--port", flags.port, 0, 65535),
    fd: integer("--fd", flags.fd, 0),
    unix,
    inetd,
  };
  const activated = activatedSockets();
  const anyFlagGiven = Object.values(listener).some(given);
  if (anyFlagGiven || activated.length === 0) return [listener];
  return activated;
}

/** An interface comes before a host of the same name, so that no name server decides who can reach the link. */
async function hostToBind(text: string): Promise<string> {
  const host = text.replace(/^\[(.*)\]$/, "$1");
  if (isIP(host)) return host;
  if (host.includes("/")) throw new UsageError(`--host needs an address, a host name or an interface, not "${text}"`);
  const { addressOfInterface } = await import("../../host/network/interfaces.ts");
  return addressOfInterface(host) ?? host;
}

/** The sockets that systemd has passed to this process. */
function activatedSockets(): ListenOptions[] {
  const { LISTEN_PID, LISTEN_FDS } = process.env;
  if (LISTEN_PID !== String(process.pid)) return [];
  return Array.from({ length: Number(LISTEN_FDS) }, (_, index) => ({ fd: FIRST_ACTIVATED_FD + index }));
}

function pathOf({ path }: Flags, { unix, fd, inetd }: ListenOptions): string {
  if (path === "") throw new UsageError("--path needs a value; use / for a link with no secret");
  if (path === undefined && (inetd || fd !== undefined)) {
    throw new UsageError("An inherited socket needs --path, since nobody would see a random link; use / for none");
  }
  if (path !== undefined) return linkPath(path);
  return unix === undefined ? secretPath() : "/";
}

/** The public URL followed by the link's path, unless it ends in that already. */
function publicLink(text: string, path: string): string {
  const { origin, pathname } = webUrl("--public-url", text);
  const base = linkPath(pathname);
  if (base.endsWith(path)) return origin + base;
  return origin + base + path.slice(1);
}

function tlsOf(flags: Flags): Plan["tls"] {
  const files = certificateFiles(flags["tls-cert"], flags["tls-key"]);
  if (files) return files;
  return flags.tls ? "self-signed" : undefined;
}

async function reporterOf(flags: Flags, stdoutTaken: boolean): Promise<Reporter> {
  if (flags.json) return jsonReporter(stdoutTaken ? "stderr" : "stdout");
  if (flags.quiet) return quietReporter;
  const { HumanReporter } = await import("../output/human.ts");
  return new HumanReporter({ qr: !flags["no-qr"], stdoutTaken });
}
