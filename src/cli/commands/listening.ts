/** The flags that say where to listen, and with which certificate. */
import { isIP } from "node:net";
import process from "node:process";
import type { ListenOptions } from "../../server/listener.ts";
import { atMostOne, type FlagTable, given, UsageError, type Values } from "../flags.ts";
import type { Plan } from "../plan.ts";
import { certificateFiles, integer } from "../values.ts";

export const LISTENER = {
  host: {
    type: "string",
    valueHint: "NAME",
    completes: "interfaces",
    description: "Address, host name or interface to listen on (all)",
  },
  port: { type: "string", alias: "p", valueHint: "N", description: "Port; 0 is any (8080, or the next free one)" },
  unix: { type: "string", valueHint: "PATH", description: "Listen on a UNIX socket" },
  fd: { type: "string", valueHint: "N", description: "Accept on an inherited listening socket" },
  "public-url": { type: "string", valueHint: "URL", description: "Where clients reach this server, behind a proxy" },
} as const satisfies FlagTable;

export const TLS = {
  tls: { type: "boolean", description: "HTTPS with a self-signed certificate" },
  "tls-cert": { type: "string", valueHint: "FILE", description: "HTTPS with this certificate, in PEM" },
  "tls-key": { type: "string", valueHint: "FILE", description: "That certificate's key, in PEM" },
} as const satisfies FlagTable;

/** Includes `--inetd` and `--mdns`, which `pipedrop relay` does not have. */
type ListenerFlags = typeof LISTENER & typeof TLS & Record<"inetd" | "mdns", { type: "boolean"; description: string }>;
type Flags = Values<ListenerFlags>;

const FIRST_ACTIVATED_FD = 3;

/** The listeners that the flags or systemd name, and else none. */
export async function namedListeners(flags: Flags): Promise<ListenOptions[]> {
  for (const tcp of ["host", "port", "mdns"] as const) {
    atMostOne<ListenerFlags>(flags, tcp, "unix");
    atMostOne<ListenerFlags>(flags, tcp, "inetd");
    if (tcp !== "mdns") atMostOne<ListenerFlags>(flags, tcp, "fd");
  }
  atMostOne<ListenerFlags>(flags, "unix", "fd");
  atMostOne<ListenerFlags>(flags, "unix", "inetd");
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
  return Object.values(listener).some(given) ? [listener] : activatedSockets();
}

/** An interface wins over a host of the same name, so that DNS never decides who can reach the link. */
async function hostToBind(text: string): Promise<string> {
  const host = text.replace(/^\[(.*)\]$/, "$1");
  if (isIP(host)) return host;
  if (host.includes("/")) throw new UsageError(`--host needs an address, a host name or an interface, not "${text}"`);
  const { addressOfInterface } = await import("../../system/network/interfaces.ts");
  return addressOfInterface(host) ?? host;
}

/** The sockets that systemd has passed to this process. */
function activatedSockets(): ListenOptions[] {
  const { LISTEN_PID, LISTEN_FDS } = process.env;
  if (LISTEN_PID !== String(process.pid)) return [];
  return Array.from({ length: Number(LISTEN_FDS) }, (_, index) => ({ fd: FIRST_ACTIVATED_FD + index }));
}

export function tlsOf(flags: Flags): Plan["tls"] {
  const files = certificateFiles(flags["tls-cert"], flags["tls-key"]);
  if (files) return files;
  return flags.tls ? "self-signed" : undefined;
}

/** Rewrites a listen error as a clearer one, where that is possible. */
export async function explainListenError([first]: ListenOptions[], error: Error): Promise<Error> {
  const { explainUnknownName } = await import("../../system/network/interfaces.ts");
  return explainUnknownName(first?.host, error);
}
