import { networkInterfaces } from "node:os";

/** An address of a network interface: the members of `os.NetworkInterfaceInfo` that matter here. */
export interface InterfaceAddress {
  address: string;
  internal?: boolean;
  mac?: string;
}

/** Network interfaces by name, as `os.networkInterfaces()` gives them. */
export type Interfaces = Record<string, readonly InterfaceAddress[] | undefined>;

// Lower is likelier to be within reach of a phone on the same network.
const PHYSICAL = 0;
const UNKNOWN = 1;
const VPN = 2;
const VIRTUAL = 3;
const LINK_LOCAL = 4;
const LOOPBACK = 5;

// The first match wins: Windows calls virtual adapters "vEthernet (WSL)" or "VirtualBox Host-Only Ethernet Adapter".
const RANK_BY_NAME: [RegExp, number][] = [
  [/^vEthernet \(.*(external|bridge)/i, UNKNOWN],
  [/^(docker|podman|veth|virbr|vnet|vmnet|vmenet|vnic|vboxnet|lxc|lxd|incus|mpqemu|waydroid|dummy)/i, VIRTUAL],
  [/^(cni|flannel|cali|cilium|kube|weave|vxlan|br-[0-9a-f]{12}$)/, VIRTUAL],
  [/^(awdl|llw|anpi|ap\d|bridge1\d\d$)/, VIRTUAL],
  [/virtualbox|vmware|hyper-v|host-only|loopback|bluetooth|^Local Area Connection\*/i, VIRTUAL],
  [/^(u?tun|tap|wg|zt|feth|ppp|ipsec|gif|stf|sit\d|gre|ham\d|gpd|cscotun|nebula|wt\d|rmnet|ww)/i, VPN],
  [/vpn|tailscale|zerotier|wireguard|wintun|nordlynx|mullvad|proton|warp|hamachi|anyconnect|teredo|cellular/i, VPN],
  [/^(wl|en|eth|em\d|bond|br\d|br-lan|wi-?fi|wireless|local area connection)/i, PHYSICAL],
];

// Windows gives some virtual adapters plain names such as "Ethernet 2"; these prefixes mark the host's end of them.
const VIRTUAL_MAC = /^(0a:00:27|00:50:56:c0|00:ff:)/i;

export const IPV6_LINK_LOCAL = /^fe[89ab]/i;

/**
 * The addresses to announce for a listener bound to `host`: all of them for `undefined` or `::`, all IPv4 ones for
 * `0.0.0.0`, and otherwise just `host`. The one that a phone on the same network can reach comes first: Wi-Fi or
 * Ethernet before VPN, container and link-local addresses, IPv4 before IPv6 within each of those, and loopback last.
 * IPv6 link-local addresses are left out, as a URL cannot carry their zone. The list is never empty.
 *
 * @param interfaces Default: those of this machine, which are looked up for a wildcard `host` only.
 */
export function reachableAddresses(host: string | undefined, interfaces?: Interfaces): string[] {
  if (host !== undefined && host !== "::" && host !== "0.0.0.0") return [host];
  const found: { address: string; rank: number; family: 4 | 6 }[] = [];
  for (const [name, list = []] of Object.entries(interfaces ?? ownInterfaces())) {
    for (const info of list) {
      const { address } = info;
      const family = address.includes(":") ? 6 : 4;
      if (family === 6 && host === "0.0.0.0") continue;
      if (IPV6_LINK_LOCAL.test(address)) continue;
      found.push({ address, rank: rankOf(name, info), family });
    }
  }
  if (found.length === 0) return ["127.0.0.1"];
  found.sort((a, b) => a.rank - b.rank || a.family - b.family);
  return [...new Set(found.map(({ address }) => address))];
}

/** This machine's interfaces that have an address. */
export function ownInterfaces(): Interfaces {
  try {
    return networkInterfaces();
  } catch {
    // Android and some sandboxes refuse to list interfaces, though listening works.
    return {};
  }
}

/** Whether only this machine can reach an address or a host name. */
export function isLoopback(host: string): boolean {
  return /^(127(\.\d+){3}|::1|\[::1\]|localhost)$/.test(host);
}

/** A URL's host without the brackets of an IPv6 address, as sockets need it. */
export function hostOf({ hostname }: URL): string {
  return hostname.replace(/^\[|\]$/g, "");
}

function rankOf(name: string, { address, internal, mac = "" }: InterfaceAddress): number {
  if (internal || isLoopback(address)) return LOOPBACK;
  if (address.startsWith("169.254.")) return LINK_LOCAL;
  if (VIRTUAL_MAC.test(mac)) return VIRTUAL;
  for (const [pattern, rank] of RANK_BY_NAME) {
    if (pattern.test(name)) return rank;
  }
  return UNKNOWN;
}
