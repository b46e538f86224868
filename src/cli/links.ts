import { reachableAddresses } from "../host/network/addresses.ts";
import type { Server } from "../host/server/serve.ts";
import type { Plan } from "./plan.ts";

/** The hosts at which a plan's TCP listener can be reached, best first. A name that was asked for stays a name. */
export function hostsOf({ listeners }: Plan, server?: Server): string[] {
  return reachableAddresses(listeners[0]?.host ?? server?.host);
}

/** Every form of a run's link. The QR code carries the first. */
export function linksOf(plan: Plan, servers: Server[], localName?: string): string[] {
  const { path, publicUrl } = plan.access;
  const scheme = plan.tls ? "https" : "http";
  const links = servers.filter(({ port }) => port !== undefined).flatMap((server) => {
    const hosts = hostsOf(plan, server);
    // Android does not resolve .local names everywhere, so an address stays first unless a dialect says otherwise.
    if (localName) hosts.splice(plan.mdns?.first ? 0 : 1, 0, localName);
    return hosts.map((host) => `${scheme}://${host.includes(":") ? `[${host}]` : host}:${server.port}${path}`);
  });
  if (publicUrl) links.unshift(publicUrl);
  return links.length > 0 ? [...new Set(links)] : [`${scheme}://localhost${path}`];
}
