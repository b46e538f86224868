import { hostname, networkInterfaces } from "node:os";
import { Worker } from "node:worker_threads";
import { reasonOf } from "../io/system-error.ts";
import type { ResponderData, Verdict } from "./mdns-responder.ts";

/** What {@link announce} tells the network. There is no place for a path, so a secret one cannot leak. */
export interface AnnounceOptions {
  /** The name that a service browser shows. If it is taken, a number is added. */
  instance: string;
  port: number;
  /** Announce `_https._tcp` instead of `_http._tcp`. */
  secure: boolean;
  /** Give out only these addresses, each on its own interface. Default: all. */
  addresses?: string[];
}

export interface Announcement {
  /** {@link localHostname}, or `HOSTNAME-2.local` and so on if another responder answers for that. */
  hostname: string;
  /** Withdraws the service. Never rejects. */
  close(): Promise<void>;
}

/** A DNS label has room for 63 characters, and a number may have to follow. */
const LONGEST_LABEL = 60;

/** This machine's `HOSTNAME.local`. */
export function localHostname(): string {
  const [firstLabel = ""] = hostname().split(".");
  const label = firstLabel
    .toLowerCase()
    .replace(/[^a-z0-9]+/g, "-")
    .slice(0, LONGEST_LABEL)
    .replace(/^-|-$/g, "");
  return `${label || "pipedrop"}.local`;
}

/** Announces a web server over multicast DNS. Resolves once the names are claimed, which takes about a second. */
export async function announce({ instance, port, secure, addresses }: AnnounceOptions): Promise<Announcement> {
  try {
    return await startResponder({ instance, port, secure, hostname: localHostname(), ...locate(addresses) });
  } catch (cause) {
    throw new Error(`Cannot announce over mDNS: ${reasonOf(cause)}`, { cause });
  }
}

/** The library logs to stdout, which may carry data, and patches stack traces. A thread keeps both to itself. */
async function startResponder(workerData: ResponderData): Promise<Announcement> {
  // The installed command is CommonJS and does not inline this ES module, so the import must be dynamic.
  const { RESPONDER_SCRIPT } = await import("./mdns-responder.ts");
  const worker = new Worker(RESPONDER_SCRIPT, { eval: true, workerData });
  // A responder that fails later must not take a transfer down with it.
  worker.on("error", () => {});
  const exited = new Promise<void>((resolve) => worker.once("exit", () => resolve()));

  const verdict = await new Promise<Verdict>((resolve, reject) => {
    worker.once("message", resolve);
    worker.once("error", reject);
    exited.then(() => resolve({ error: "the responder ended" }));
  });
  if ("error" in verdict) {
    await worker.terminate();
    throw new Error(verdict.error);
  }

  worker.once("message", () => worker.terminate());
  let closing = false;
  return {
    hostname: verdict.hostname,
    close() {
      if (!closing) worker.postMessage("close");
      closing = true;
      return exited;
    },
  };
}

/** Naming the interfaces keeps the library from running `ip` or `arp` to find them. */
function locate(wanted: string[] | undefined): Pick<ResponderData, "interfaces" | "addresses"> {
  const names = new Set<string>();
  const addresses: string[] = [];
  for (const [name, list = []] of Object.entries(networkInterfaces())) {
    for (const { address } of list) {
      if (wanted && !wanted.includes(address)) continue;
      names.add(name);
      addresses.push(address);
    }
  }
  if (names.size === 0) throw new Error("no network interface has the address");
  return { interfaces: [...names], addresses: wanted ? addresses : undefined };
}
