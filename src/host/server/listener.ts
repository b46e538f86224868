import { fstatSync, lstatSync, rmSync } from "node:fs";
import net from "node:net";
import process from "node:process";
import { Duplex } from "node:stream";
import { codeOf, reasonOf } from "../system-error.ts";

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

const DEFAULT_PORT = 8080;
const PORTS_TO_TRY = 100;
const BACKLOG = 4096;

/** Binds a listener. Every kind hands over plain sockets, which is the one way that works on each runtime. */
export async function listen(options: ListenOptions, accept: (socket: net.Socket) => void): Promise<Listener> {
  const { host, port, unix, fd, inetd } = options;
  let place = fd !== undefined ? `descriptor ${fd}` : unix ?? `${host ?? ""}:${port ?? DEFAULT_PORT}`;
  try {
    if (fd !== undefined && !fstatSync(fd).isSocket()) throw new Error("it is not a socket");
    if (inetd) {
      place = "the inherited connection";
      accept(inheritedConnection(fd));
      return { close() {} };
    }
    if (fd !== undefined) return await bind({ fd }, accept);
    if (unix !== undefined) {
      await removeStaleSocket(unix);
      const listener = await bind({ path: unix }, accept);
      return {
        close() {
          listener.close();
          rmSync(unix, { force: true });
        },
      };
    }
    for (let offset = 0;; offset++) {
      try {
        return await bind({ host, port: port ?? DEFAULT_PORT + offset }, accept);
      } catch (error) {
        if (port !== undefined || codeOf(error) !== "EADDRINUSE" || offset === PORTS_TO_TRY) throw error;
      }
    }
  } catch (cause) {
    throw new Error(`Cannot listen on ${place}: ${reasonOf(cause)}`, { cause });
  }
}

function bind(where: net.ListenOptions & { fd?: number }, accept: (socket: net.Socket) => void): Promise<Listener> {
  const server = net.createServer({ allowHalfOpen: true, noDelay: true }, accept);
  return new Promise((resolve, reject) => {
    // It stays, so that a later failure to accept, when descriptors run out, does not end the process.
    server.on("error", reject);
    server.listen({ ...where, backlog: BACKLOG }, () => {
      const address = server.address();
      resolve({ tcp: typeof address === "object" && address?.port ? address : undefined, close: () => server.close() });
    });
  });
}

async function removeStaleSocket(path: string): Promise<void> {
  const stats = lstatSync(path, { throwIfNoEntry: false });
  if (!stats) return;
  if (!stats.isSocket()) throw new Error("it exists and is not a socket");
  const live = await new Promise((resolve) => {
    const probe = net.connect(path, () => {
      probe.destroy();
      resolve(true);
    }).on("error", () => resolve(false));
  });
  if (live) throw new Error("another program is listening there");
  rmSync(path);
}

function inheritedConnection(fd: number | undefined): net.Socket {
  const input = fstatSync(0);
  if (fd !== undefined || input.isSocket() && input.ino === fstatSync(1).ino) {
    return new net.Socket({ fd: fd ?? 0, readable: true, writable: true, allowHalfOpen: true });
  }
  const { stdin, stdout } = process;
  const pipes = new Duplex({
    read: () => void stdin.resume(),
    write: (chunk, _, done) => void stdout.write(chunk, done),
  });
  stdin.on("data", (chunk) => pipes.push(chunk) || stdin.pause()).on("end", () => pipes.push(null));
  for (const stream of [stdin, stdout]) stream.on("error", (error: Error) => pipes.destroy(error));
  // node:http takes any duplex stream for a socket.
  return pipes as net.Socket;
}
