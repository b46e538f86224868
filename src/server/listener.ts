import { Buffer } from "node:buffer";
import { once } from "node:events";
import { fstatSync, lstatSync, rmSync, statSync } from "node:fs";
import net from "node:net";
import { dirname } from "node:path";
import process from "node:process";
import { Duplex } from "node:stream";
import { descriptorLimit } from "../system/io/descriptor-limit.ts";
import { codeOf, reasonOf } from "../system/io/system-error.ts";
import { reachableAddresses } from "../system/network/addresses.ts";
import { endAfterReply, socketFrom } from "../system/runtime/bun.ts";
import { keepAccepting, statInherited } from "../system/runtime/deno.ts";

/** Where to listen: on TCP, unless `unix`, `fd` or `inetd` is given. */
export interface ListenOptions {
  /** The address to bind. Default: all interfaces. */
  host?: string;
  /** 0 is any. A busy port throws. Default: 8080, or the next free one. */
  port?: number;
  /** The path of a UNIX socket. A stale socket there is removed first; anything else throws. */
  unix?: string;
  /** An inherited listening socket, TCP or UNIX. With `inetd`, a connected one. */
  fd?: number;
  /** Serve the one connection on stdin and stdout. */
  inetd?: boolean;
}

/** A source of connections. */
export interface Listener {
  /** Absent unless it is a TCP listener. */
  readonly tcp?: net.AddressInfo;
  close(): void;
}

type Accept = (socket: net.Socket) => void;

const DEFAULT_PORT = 8080;
/** Windows reserves ports for Hyper-V in blocks of a hundred, often several in a row. */
const PORTS_TO_TRY = 1000;
/** Errors after which the next port is tried. Windows gives EACCES for one that is reserved or held exclusively. */
const PORT_TAKEN = ["EADDRINUSE", "EACCES"];
/** Linux refuses a port that is held on any overlapping address. Other systems refuse only the very same address. */
const SHARES_PORTS = process.platform !== "linux";
const BACKLOG = 4096;
/** Bytes in a UNIX socket's path. Some runtimes silently truncate a longer one. */
const MAX_SOCKET_PATH = process.platform === "linux" ? 107 : 103;

/** Binds a listener. Every kind hands over plain sockets, which is the one way that works on each runtime. */
export async function listen(options: ListenOptions, accept: Accept): Promise<Listener> {
  const { host, port, unix, fd, inetd } = options;
  try {
    if (fd !== undefined && !statInherited(fd).isSocket()) throw new Error("it is not a socket");
    if (inetd) {
      accept(inheritedConnection(fd));
      return { close() {} };
    }
    if (fd !== undefined) return await bind({ fd }, accept);
    if (unix !== undefined) return await bindUnix(unix, accept);
    return await (port === undefined ? bindFreePort(host, accept) : bind({ host, port }, accept));
  } catch (cause) {
    throw new Error(`Cannot listen on ${placeOf(options)}: ${reasonOf(cause)}`, { cause });
  }
}

function placeOf({ host = "", port = DEFAULT_PORT, unix, fd, inetd }: ListenOptions): string {
  if (fd !== undefined) return `descriptor ${fd}`;
  if (inetd) return "the inherited connection";
  return unix ?? `${host}:${port}`;
}

async function bindFreePort(host: string | undefined, accept: Accept): Promise<Listener> {
  for (let offset = 0;; offset++) {
    try {
      const port = DEFAULT_PORT + offset;
      if (SHARES_PORTS) await checkUnshared(host, port);
      return await bind({ host, port }, accept);
    } catch (error) {
      if (!PORT_TAKEN.includes(codeOf(error)) || offset === PORTS_TO_TRY) throw error;
    }
  }
}

/**
 * Throws if another program has the port on an address that `host` covers. The one with the narrower address gets
 * the clients, so our link would lead to that program.
 */
async function checkUnshared(host: string | undefined, port: number): Promise<void> {
  for (const address of overlapping(host)) {
    const probe = net.createServer((socket) => socket.destroy());
    try {
      await once(probe.listen({ host: address, port }), "listening");
      await once(probe.close(), "close");
    } catch (error) {
      // Any other failure is about the address, as on a machine without IPv6.
      if (PORT_TAKEN.includes(codeOf(error))) throw error;
    }
  }
}

/** The addresses that a wildcard covers. A single address needs no check, since it wins over any wildcard. */
function overlapping(host: string | undefined): string[] {
  if (host === "0.0.0.0") return reachableAddresses(host);
  return host === undefined || host === "::" ? ["0.0.0.0", ...reachableAddresses(host)] : [];
}

async function bindUnix(path: string, accept: Accept): Promise<Listener> {
  if (Buffer.byteLength(path) > MAX_SOCKET_PATH) throw new Error("the path is too long for a socket");
  // A missing folder would be reported as a lack of permission.
  statSync(dirname(path));
  await removeStaleSocket(path);
  const listener = await bind({ path }, accept);
  return {
    close() {
      listener.close();
      rmSync(path, { force: true });
    },
  };
}

/**
 * Deno and Bun accept all the connections that wait before those that have no room are closed. They must not take the
 * descriptors that files need.
 */
function safeBacklog(): number {
  const acceptsAll = process.versions.deno || process.versions.bun;
  return acceptsAll ? Math.min(BACKLOG, Math.ceil((descriptorLimit() ?? Infinity) / 8)) : BACKLOG;
}

function bind(where: net.ListenOptions & { fd?: number }, accept: Accept): Promise<Listener> {
  const server = net.createServer({ allowHalfOpen: true, noDelay: true }, accept);
  const backlog = safeBacklog();
  return new Promise((resolve, reject) => {
    // The listener is never removed, so that a later accept error, when descriptors run out, does not end the process.
    server.on("error", reject);
    server.listen({ ...where, backlog }, () => {
      keepAccepting(server, backlog);
      const address = server.address();
      resolve({ tcp: typeof address === "object" && address?.port ? address : undefined, close: () => server.close() });
    });
  });
}

async function removeStaleSocket(path: string): Promise<void> {
  const stats = lstatSync(path, { throwIfNoEntry: false });
  if (!stats) return;
  if (!stats.isSocket()) throw new Error("it exists and is not a socket");
  const live = await new Promise((resolve, reject) => {
    const probe = net.connect(path, () => {
      probe.destroy();
      resolve(true);
    }).on("error", (error) => /^(ECONNREFUSED|ENOENT)$/.test(codeOf(error)) ? resolve(false) : reject(error));
  });
  if (live) throw new Error("another program is listening there");
  rmSync(path, { force: true });
}

function inheritedConnection(fd: number | undefined): net.Socket {
  if (fd !== undefined) return socketFrom(fd);
  const input = fstatSync(0);
  if (input.isSocket() && input.ino === fstatSync(1).ino) return socketFrom(0);
  const { stdin, stdout } = process;
  const pipes = new Duplex({
    read: () => void stdin.resume(),
    write: (chunk, _, done) => void stdout.write(chunk, done),
    final: endAfterReply,
  });
  stdin.on("data", (chunk) => {
    if (!pipes.push(chunk)) stdin.pause();
  });
  stdin.on("end", () => pipes.push(null));
  for (const stream of [stdin, stdout]) stream.on("error", (error: Error) => pipes.destroy(error));
  // node:http takes any duplex stream for a socket.
  return pipes as net.Socket;
}
