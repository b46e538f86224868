/** The proxy that the environment names, read as curl reads it. */
import { Buffer } from "node:buffer";
import { BlockList, isIP } from "node:net";
import { percentBytes } from "../../http/header-value.ts";
import { optionalVariable } from "../runtime/deno.ts";
import { hostOf } from "./addresses.ts";

/** A URL's port, or its scheme's default. */
export function portOf({ port, protocol }: URL): number {
  return Number(port || (protocol === "https:" ? 443 : 80));
}

/** The first `SCHEME_proxy` that is set among `schemes`, or else `all_proxy`. Nothing if `no_proxy` matches. */
export function proxyFor(url: URL, schemes: string[] = [url.protocol.slice(0, -1)]): URL | undefined {
  const name = [...schemes, "all"].map((scheme) => `${scheme}_proxy`).find(setting);
  if (!name || setting("no_proxy").toLowerCase().split(/[\s,]+/).some((entry) => exempts(entry, url))) return undefined;
  const text = setting(name).replace(/^(?!\w+:\/\/)/, "http://");
  // The setting may hold a password, so it is not shown.
  if (!/^https?:/i.test(text) || !URL.canParse(text)) {
    throw new Error(`${name.toUpperCase()} is not an HTTP proxy's URL`);
  }
  return new URL(text);
}

/** The header that logs in to a proxy, where its URL has credentials. */
export function proxyLogin({ username, password }: URL): Record<string, string> {
  if (!username && !password) return {};
  const login = Buffer.from(percentBytes(`${username}:${password}`), "latin1");
  return { "proxy-authorization": `Basic ${login.toString("base64")}` };
}

function setting(name: string): string {
  return optionalVariable(name) || optionalVariable(name.toUpperCase()) || "";
}

/** A `no_proxy` entry is `*`, a network such as 10.0.0.0/8, or a host (with its subdomains) and an optional port. */
function exempts(entry: string, url: URL): boolean {
  if (entry === "*") return true;
  const host = hostOf(url);
  const [network = "", bits] = entry.split("/");
  if (isIP(network)) return isIP(network) === isIP(host) && inNetwork(host, network, bits);
  const [, name, port] = /^(?:\*?\.)?\[?(.+?)\]?(?::(\d+))?$/.exec(entry) ?? [];
  if (!name || (port && Number(port) !== portOf(url))) return false;
  return host === name || host.endsWith(`.${name}`);
}

function inNetwork(address: string, network: string, bits: string | undefined): boolean {
  const [family, allBits] = isIP(address) === 4 ? ["ipv4", 32] as const : ["ipv6", 128] as const;
  const prefix = Number(bits ?? allBits);
  if (!(Number.isInteger(prefix) && prefix >= 0 && prefix <= allBits)) return false;
  const list = new BlockList();
  list.addSubnet(network, prefix, family);
  return list.check(address, family);
}
