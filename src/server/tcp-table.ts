import { Buffer } from "node:buffer";
import { closeSync, openSync, readSync } from "node:fs";
import { endianness } from "node:os";
import { pause } from "../lib/timers.ts";
import { timeSlice } from "../system/io/time-slice.ts";

/** A read costs more the more connections the machine has, so the next waits this many times as long as it took. */
const REST = 3;
const MAX_REST = 250;

/** Gives the unacknowledged bytes of the connection with a client, or nothing if it is not listed. */
type UnackedLookup = (address: string, port: number) => number | undefined;

/** The connections to one of our ports, from /proc/net/tcp or tcp6. Concurrent callers share one read of it. */
export class TcpTable {
  readonly #path: string;
  readonly #row: RegExp;
  #next?: Promise<UnackedLookup | undefined>;
  /** When the next reading may begin; known once the one before has ended. */
  #restEnds = Promise.resolve(0);

  constructor(path: string, port: number) {
    this.#path = path;
    this.#row = new RegExp(`:${port.toString(16).toUpperCase().padStart(4, "0")} (\\w+):(\\w+) \\w\\w (\\w+):`, "g");
  }

  /** The connections as of some moment after this call, or nothing if the table cannot be read. */
  read(): Promise<UnackedLookup | undefined> {
    this.#next ??= this.#restEnds.then(async (time) => {
      if (time > performance.now()) await pause(time - performance.now());
      this.#next = undefined;
      const start = performance.now();
      const reading = textOf(this.#path).then((text) => text ? this.#index(text) : undefined, () => undefined);
      this.#restEnds = reading.then(() => performance.now() + Math.min((performance.now() - start) * REST, MAX_REST));
      return await reading;
    });
    return this.#next;
  }

  #index(text: string): UnackedLookup {
    const byPort = new Map<number, { address: string; queue: number }[]>();
    for (const [, address, hexPort, queue] of text.matchAll(this.#row)) {
      const port = parseInt(hexPort!, 16);
      if (!byPort.has(port)) byPort.set(port, []);
      byPort.get(port)!.push({ address: address!, queue: parseInt(queue!, 16) });
    }
    return (address, port) =>
      byPort.get(port)?.find((row) => canonical(fromHex(row.address)) === canonical(address))?.queue;
  }
}

/** Linux gives a table a page at a time, and no disk is involved, so the thread pool would only slow it down. */
async function textOf(path: string): Promise<string> {
  const fd = openSync(path, "r");
  try {
    const page = Buffer.allocUnsafe(4096);
    const slice = timeSlice();
    let text = "";
    for (let length = readSync(fd, page); length > 0; length = readSync(fd, page)) {
      text += page.toString("latin1", 0, length);
      if (slice.isOver()) await slice.pause();
    }
    return text;
  } finally {
    closeSync(fd);
  }
}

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
