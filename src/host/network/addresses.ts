import { networkInterfaces } from "node:os";

/** Network interfaces by name: the members of `os.networkInterfaces()` that matter here. */
export type Interfaces = Record<string, readonly { address: string; internal?: boolean; mac?: string }[] | undefined>;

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
  const ranked = Object.entries(interfaces ?? ownInterfaces())
    .flatMap(([name, list = []]) => list.map((info) => ({ address: info.address, rank: rankOf(name, info) })))
    .filter(({ address }) => !isIPv6(address) || (host !== "0.0.0.0" && !/^fe[89ab]/i.test(address)))
    .sort((a, b) => a.rank - b.rank || Number(isIPv6(a.address)) - Number(isIPv6(b.address)));
  return ranked.length > 0 ? [...new Set(ranked.map(({ address }) => address))] : ["127.0.0.1"];
}

function ownInterfaces(): Interfaces {
  try {
    return networkInterfaces();
  } catch {
    // Android and some sandboxes refuse the question, though listening works.
    return {};
  }
}

function rankOf(name: string, { address, internal, mac = "" }: NonNullable<Interfaces[string]>[number]): number {
  if (internal || address.startsWith("127.") || address === "::1") return LOOPBACK;
  if (address.startsWith("169.254.")) return LINK_LOCAL;
  if (VIRTUAL_MAC.test(mac)) return VIRTUAL;
  return RANK_BY_NAME.find(([pattern]) => pattern.test(name))?.[1] ?? UNKNOWN;
}

function isIPv6(address: string): boolean {
  return address.includes(":");
}
