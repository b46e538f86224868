import { Buffer } from "node:buffer";
import { fstatSync, lstatSync, rmSync, type Stats, statSync } from "node:fs";
import net from "node:net";
import { dirname } from "node:path";
import process from "node:process";
import { Duplex } from "node:stream";
import { codeOf, reasonOf } from "../io/system-error.ts";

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
/** Bytes in a UNIX socket's path. Some runtimes cut a longer one short without a word. */
const MAX_SOCKET_PATH = process.platform === "linux" ? 107 : 103;

/** Binds a listener. Every kind hands over plain sockets, which is the one way that works on each runtime. */
export async function listen(options: ListenOptions, accept: (socket: net.Socket) => void): Promise<Listener> {
  const { host, port, unix, fd, inetd } = options;
  let place = fd !== undefined ? `descriptor ${fd}` : unix ?? `${host ?? ""}:${port ?? DEFAULT_PORT}`;
  try {
    if (fd !== undefined && !describe(fd).isSocket()) throw new Error("it is not a socket");
    if (inetd) {
      place = "the inherited connection";
      accept(inheritedConnection(fd));
      return { close() {} };
    }
    if (fd !== undefined) return await bind({ fd }, accept);
    if (unix !== undefined) {
      if (Buffer.byteLength(unix) > MAX_SOCKET_PATH) throw new Error("the path is too long for a socket");
      // Node would report a missing folder as a lack of permission.
      statSync(dirname(unix));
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
  const live = await new Promise((resolve, reject) => {
    const probe = net.connect(path, () => {
      probe.destroy();
      resolve(true);
    }).on("error", (error) => /^(ECONNREFUSED|ENOENT)$/.test(codeOf(error)) ? resolve(false) : reject(error));
  });
  if (live) throw new Error("another program is listening there");
  rmSync(path, { force: true });
}

/** Deno's `fstat` knows only stdio and the descriptors that Deno opened itself. */
function describe(fd: number): Stats {
  const stats = process.versions.deno && fd > 2 && statSync(`/dev/fd/${fd}`, { throwIfNoEntry: false });
  return stats || fstatSync(fd);
}

function adopt(fd: number): net.Socket {
  if (!process.versions.bun) return new net.Socket({ fd, readable: true, writable: true, allowHalfOpen: true });
  // Bun's constructor takes a descriptor and then never reads from it.
  return new net.Socket({ allowHalfOpen: true }).connect({ fd } as unknown as net.SocketConnectOpts);
}

function inheritedConnection(fd: number | undefined): net.Socket {
  const input = fstatSync(0);
  if (fd !== undefined || input.isSocket() && input.ino === fstatSync(1).ino) return adopt(fd ?? 0);
  const { stdin, stdout } = process;
  const pipes = new Duplex({
    read: () => void stdin.resume(),
    write: (chunk, _, done) => void stdout.write(chunk, done),
    // Bun ends the stream before it reports a reply as finished; closing at once would make that reply look lost.
    final: (done) => void setTimeout(done),
  });
  stdin.on("data", (chunk) => pipes.push(chunk) || stdin.pause()).on("end", () => pipes.push(null));
  for (const stream of [stdin, stdout]) stream.on("error", (error: Error) => pipes.destroy(error));
  // node:http takes any duplex stream for a socket.
  return pipes as net.Socket;
}
