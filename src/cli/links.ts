/** The addresses under which listeners are announced. */
import type { Server } from "../server/serve.ts";
import { hostOf, isLoopback, reachableAddresses } from "../system/network/addresses.ts";
import type { Listening } from "./output/reporter.ts";
import type { Plan } from "./plan.ts";

/** The part of a plan that decides those addresses. */
export interface ServingOptions extends Pick<Plan, "listeners" | "tls" | "mdns"> {
  access: { path: string; publicUrl?: string };
}

/** The hosts at which a TCP listener can be reached, best first. A name that was asked for stays a name. */
function hostsOf({ listeners }: ServingOptions, server?: Server): string[] {
  return reachableAddresses(listeners[0]?.host ?? server?.host);
}

/** A certificate that is valid for every name and address that the link will be announced under. */
export async function certificateFor(
  place: ServingOptions,
): Promise<{ cert: string; key: string; fingerprint: string }> {
  const { mdns, access: { publicUrl } } = place;
  const hosts = new Set([...hostsOf(place), "localhost"]);
  if (publicUrl) hosts.add(hostOf(new URL(publicUrl)));
  if (mdns) {
    const { localHostname } = await import("../system/network/mdns.ts");
    hosts.add(localHostname());
  }
  const { selfSignedCertificate } = await import("../system/network/certificate.ts");
  const { X509Certificate } = await import("node:crypto");
  const pem = await selfSignedCertificate([...hosts]);
  return { ...pem, fingerprint: new X509Certificate(pem.cert).fingerprint256 };
}

export function reachOf({ access }: ServingOptions, { host }: Server, link: string): Listening["reach"] {
  if (access.publicUrl) return "proxy";
  if (host === undefined) return undefined;
  // A machine that is on no network has only loopback for its link, though it listens everywhere.
  return isLoopback(host) || link.includes("//127.0.0.1:") ? "this machine" : "network";
}

/** Every form of a run's link. The QR code carries the first. */
export function linksOf(place: ServingOptions, servers: Server[], localName?: string, relayed?: string): string[] {
  const { path, publicUrl } = place.access;
  const scheme = place.tls ? "https" : "http";
  const links = new Set<string>();
  if (relayed) links.add(relayed);
  if (publicUrl) links.add(publicUrl);
  for (const server of servers) {
    if (server.port === undefined) continue;
    const hosts = hostsOf(place, server);
    // Android does not resolve .local names everywhere, so an address stays first unless a dialect says otherwise.
    if (localName) hosts.splice(place.mdns?.first ? 0 : 1, 0, localName);
    for (const host of hosts) {
      const bracketed = host.includes(":") ? `[${host}]` : host;
      links.add(`${scheme}://${bracketed}:${server.port}${path}`);
    }
  }
  if (links.size === 0) links.add(`${scheme}://localhost${path}`);
  return [...links];
}
