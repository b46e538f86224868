import { Buffer } from "node:buffer";
import { readFile } from "node:fs";
import type { Socket } from "node:net";
import { endianness } from "node:os";
import process from "node:process";
import { pause } from "../../http/waiting.ts";
import { Deno } from "../deno.ts";

/** Reading a table costs more the more connections the system has, so it rests for this many times as long. */
const REST = 3;
const MAX_REST = 250;

/** One of Linux's tables of TCP connections. Those who ask at about the same time share one reading. */
class Table {
  readonly #path: string;
  #next?: Promise<string>;
  /** When the next reading may begin; known once the one before has ended. */
  #restEnds = Promise.resolve(0);

  constructor(path: string) {
    this.#path = path;
  }

  /** Its text as of some moment after this call, or "" if it cannot be read. */
  read(): Promise<string> {
    return this.#next ??= this.#restEnds.then(async (time) => {
      if (time > performance.now()) await pause(time - performance.now());
      this.#next = undefined;
      const start = performance.now();
      const text = new Promise<string>((resolve) => readFile(this.#path, "latin1", (_, text) => resolve(text ?? "")));
      this.#restEnds = text.then(() => performance.now() + Math.min((performance.now() - start) * REST, MAX_REST));
      return await text;
    });
  }
}

const IPV4 = new Table("/proc/net/tcp");
const IPV6 = new Table("/proc/net/tcp6");

/** One spelling for an IP address, whichever family's socket it is seen through. */
function canonical(address: string): string {
  return new URL(`http://[${address.includes(":") ? address.replace(/%.*/, "") : `::ffff:${address}`}]`).host;
}

/** An address as the tables write it: in hexadecimal, as 32-bit words in the machine's byte order. */
function fromHex(hex: string): string {
  const bytes = Buffer.from(hex, "hex");
  if (endianness() === "LE") bytes.swap32();
  return bytes.length === 4 ? bytes.join(".") : bytes.toString("hex").replace(/.{4}(?!$)/g, "$&:");
}

/**
 * Says how many of the bytes written to a socket the client's system has yet to acknowledge: Infinity if it cannot
 * tell just now, and nothing once the connection has been reset.
 */
export type SendQueue = () => Promise<number | undefined>;

/** Our ports whose connections have been seen in a table. Those of a sandbox or another namespace never are. */
const listed = new Set<number>();

/**
 * A socket's queue, where it can be watched: for TCP on Linux. Ask before replying, while the client still waits, since
 * a connection that has gone looks like one that is not listed.
 */
export async function sendQueueOf({ localPort, remoteAddress, remotePort }: Socket): Promise<SendQueue | undefined> {
  if (process.platform !== "linux" || !localPort || !remotePort || !remoteAddress) return undefined;
  // Deno would stop to ask at the terminal.
  if (Deno && Deno.permissions.querySync({ name: "read" }).state !== "granted") return undefined;
  const [here, there] = [localPort, remotePort].map((port) => port.toString(16).toUpperCase().padStart(4, "0"));
  const look: SendQueue = async () => {
    const text = await (remoteAddress.includes(":") ? IPV6 : IPV4).read();
    if (text === "") return Infinity;
    for (const [, address, queue] of text.matchAll(new RegExp(`:${here} (\\w+):${there} \\w\\w (\\w+):`, "g"))) {
      if (canonical(fromHex(address!)) === canonical(remoteAddress)) return parseInt(queue!, 16);
    }
    return undefined;
  };
  if (!listed.has(localPort) && !Number.isFinite(await look())) return undefined;
  listed.add(localPort);
  return look;
}
