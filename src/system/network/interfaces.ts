import { readFileSync } from "node:fs";
import { isIP } from "node:net";
import { codeOf } from "../io/system-error.ts";
import { mayListInterfaces, mayReadAnyFile } from "../runtime/deno.ts";
import { IPV6_LINK_LOCAL, ownInterfaces, reachableAddresses } from "./addresses.ts";

/** A machine without a name server gives EAI_AGAIN. */
const HOST_NOT_FOUND = ["ENOTFOUND", "EAI_AGAIN"];

/**
 * The address to listen on for an interface's name, or nothing where no interface has that name. Of several it is the
 * one that a phone is likeliest to reach: IPv4, then IPv6, then one of 169.254/16.
 *
 * @throws where the interface has no address that a link can hold.
 */
export function addressOfInterface(name: string): string | undefined {
  // A host name must keep working on Deno without the permission to list interfaces.
  if (!mayListInterfaces()) return undefined;
  const interfaces = ownInterfaces();
  const addresses = Object.hasOwn(interfaces, name) ? interfaces[name] : undefined;
  const state = stateOf(name);
  if (!addresses && !state) return undefined;
  if (!addresses || state?.endsWith("down")) {
    throw new Error(`Cannot listen on ${name}: the interface is down or has no address`);
  }
  if (addresses.every(({ address }) => IPV6_LINK_LOCAL.test(address))) {
    throw new Error(`Cannot listen on ${name}: it has only a link-local IPv6 address, which browsers cannot open`);
  }
  return reachableAddresses(undefined, { [name]: addresses })[0];
}

/** Where listening failed because a name is neither an interface's nor a host's, an error that lists the interfaces. */
export function explainUnknownName(name: string | undefined, error: Error): Error {
  if (name === undefined || isIP(name)) return error;
  // Bun gives no code for it.
  const notFound = HOST_NOT_FOUND.includes(codeOf(error.cause)) ||
    error.message.endsWith(`Failed to listen at ${name}`);
  if (!notFound) return error;
  const reason = mayListInterfaces()
    ? `no such host or interface; those with an address are ${Object.keys(ownInterfaces()).join(", ")}`
    : "no such host; for an interface, Deno needs --allow-sys=networkInterfaces";
  return new Error(`Cannot listen on ${name}: ${reason}`);
}

/** An interface's state, on Linux only. Runtimes omit one without an address, and differ on one that is down. */
function stateOf(name: string): string | undefined {
  if (!mayReadAnyFile()) return undefined;
  try {
    return readFileSync(`/sys/class/net/${name}/operstate`, "utf8").trim();
  } catch {
    return undefined;
  }
}
