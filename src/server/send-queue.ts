import type { Socket } from "node:net";
import process from "node:process";
import { mayReadAnyFile } from "../system/runtime/deno.ts";
import { TcpTable } from "./tcp-table.ts";

/**
 * Says how many of the bytes written to a socket the client's system has yet to acknowledge: Infinity if it cannot
 * tell just now, and nothing once the connection has been reset.
 */
export type SendQueue = () => Promise<number | undefined>;

const tables = new Map<string, TcpTable>();
/** The tables that have listed a connection of ours. Those of a sandbox or another network namespace never do. */
const provenTables = new Set<TcpTable>();

function tableFor(remoteAddress: string, localPort: number): TcpTable {
  const path = remoteAddress.includes(":") ? "/proc/net/tcp6" : "/proc/net/tcp";
  const key = `${path} ${localPort}`;
  if (!tables.has(key)) tables.set(key, new TcpTable(path, localPort));
  return tables.get(key)!;
}

/**
 * A socket's queue, where it can be watched: for TCP on Linux. Ask before replying, while the client still waits, since
 * a connection that has gone looks like one that is not listed.
 */
export async function sendQueueOf({ localPort, remoteAddress, remotePort }: Socket): Promise<SendQueue | undefined> {
  if (process.platform !== "linux" || !localPort || !remotePort || !remoteAddress) return undefined;
  if (!mayReadAnyFile()) return undefined;
  const table = tableFor(remoteAddress, localPort);
  const queue: SendQueue = async () => {
    const reading = await table.read();
    return reading ? reading(remoteAddress, remotePort) : Infinity;
  };
  if (!provenTables.has(table) && !Number.isFinite(await queue())) return undefined;
  provenTables.add(table);
  return queue;
}
