import { once } from "node:events";
import { hostname, networkInterfaces } from "node:os";
import { extname } from "node:path";
import { Worker } from "node:worker_threads";
import { reasonOf } from "../io/system-error.ts";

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

/** A service that is being announced. */
export interface Announcement {
  /** {@link localHostname}, or `HOSTNAME-2.local` and so on if another responder answers for that. */
  hostname: string;
  /** Withdraws the service. Never rejects. */
  close(): Promise<void>;
}

/** What the responder's thread is started with. */
export interface ResponderData extends AnnounceOptions {
  hostname: string;
  interfaces: string[];
}

/** This machine's `HOSTNAME.local`. */
export function localHostname(): string {
  const label = hostname().split(".")[0]!.toLowerCase().replace(/[^a-z0-9]+/g, "-").slice(0, 60).replace(/^-|-$/g, "");
  return `${label || "pipedrop"}.local`;
}

/** Announces a web server over multicast DNS. Resolves once the names are won, which takes about a second. */
export async function announce(options: AnnounceOptions): Promise<Announcement> {
  try {
    const { instance, port, secure } = options;
    const workerData: ResponderData = { instance, port, secure, hostname: localHostname(), ...locate(options) };
    // The library logs to stdout, which may carry data, and patches stack traces. A thread keeps both to itself.
    const worker = new Worker(new URL(`./mdns-responder${extname(import.meta.url)}`, import.meta.url), { workerData });
    // A responder that fails later must not take a transfer down with it.
    const exited = new Promise<void>((resolve) => worker.on("error", () => {}).once("exit", () => resolve()));
    const [reply] = await Promise.race([
      once(worker, "message"),
      exited.then(() => [{ error: "the responder ended" }]),
    ]);
    if (reply.error) {
      await worker.terminate();
      throw new Error(reply.error);
    }
    worker.once("message", () => worker.terminate());
    let closing: Promise<void> | undefined;
    return {
      hostname: reply.hostname,
      close() {
        if (!closing) worker.postMessage("close");
        return closing = exited;
      },
    };
  } catch (cause) {
    throw new Error(`Cannot announce over mDNS: ${reasonOf(cause)}`, { cause });
  }
}

/** Naming the interfaces keeps the library from running `ip` or `arp` to find them. */
function locate({ addresses }: AnnounceOptions): Pick<ResponderData, "interfaces" | "addresses"> {
  const found = Object.entries(networkInterfaces())
    .flatMap(([name, list = []]) => list.map(({ address }) => ({ name, address })))
    .filter(({ address }) => addresses?.includes(address) ?? true);
  if (found.length === 0) throw new Error("no network interface has the address");
  return {
    interfaces: [...new Set(found.map(({ name }) => name))],
    addresses: addresses && found.map(({ address }) => address),
  };
}
