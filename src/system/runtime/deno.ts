/** What only Deno needs, where its `node:` modules are slow, block or differ. Each function is safe on any runtime. */
import { closeSync, constants, fstatSync, open, type Stats, statSync } from "node:fs";
import type { IncomingMessage, Server } from "node:http";
import type { Server as NetServer, Socket } from "node:net";
import process from "node:process";
import { promisify } from "node:util";
import type { Chunks } from "../../lib/chunks.ts";
import { after, pause } from "../../lib/timers.ts";
import { restrain } from "./memory.ts";
import { onWindows } from "./windows.ts";

/** Writes at a descriptor's position, one chunk at a time. */
export interface Appender {
  /** Writes all of a chunk. A full pipe is waited for until `givenUp` is true. */
  write(chunk: Uint8Array, givenUp: () => boolean): Promise<void>;
  /** Closes any file that the appender opened itself. The descriptor stays open. */
  release?(): void;
}

/** `write` may take only part of a chunk, and returns how many bytes it took. */
interface DenoWriter {
  write(chunk: Uint8Array): Promise<number>;
}

interface DenoFile extends DenoWriter {
  statSync(): { ino: number | null; dev: number };
  close(): void;
}

/** A socket's native handle. */
interface ReadHandle {
  readStart(): number;
  readStop(): number;
}

interface DenoApi {
  lstatSync(path: string): Record<"mode" | "size" | "uid" | "ino", number> & Record<"mtime" | "ctime", Date | null>;
  open(path: string, options: { append: true }): Promise<DenoFile>;
  permissions: {
    querySync(descriptor: { name: string; kind?: string; variable?: string; path?: string }): { state: string };
  };
  stdin: { read(buffer: Uint8Array): Promise<number | null> };
  stdout: DenoWriter;
}

const { Deno } = globalThis as { Deno?: DenoApi };

/** Milliseconds between tries on a descriptor that another program has left non-blocking. */
const RETRY_AFTER = 5;
const LISTEN_AGAIN_AFTER = 1000;
const STDIN_BUFFER_SIZE = 256 * 1024;
/** A file up to this size is not worth opening a second time. */
const SMALL_FILE_SIZE = 16 * 1024;

/** Repeats a read or write until its descriptor is ready. */
async function whenReady<T>(call: () => Promise<T>): Promise<T> {
  for (;;) {
    try {
      return await call();
    } catch (error) {
      if ((error as Error).name !== "WouldBlock") throw error;
    }
    await pause(RETRY_AFTER);
  }
}

async function writeFully(writer: DenoWriter, chunk: Uint8Array): Promise<void> {
  while (chunk.length > 0) {
    const written = await whenReady(() => writer.write(chunk));
    chunk = chunk.subarray(written);
  }
}

/** Stdin, on Deno, whose `process.stdin` leaves a buffer to the collector for each chunk. */
export function denoStdin(): Chunks | undefined {
  if (!Deno) return undefined;
  const buffer = new Uint8Array(STDIN_BUFFER_SIZE);
  return {
    async read() {
      const length = await whenReady(() => Deno.stdin.read(buffer));
      return length ? buffer.subarray(0, length) : undefined;
    },
  };
}

/** Writes to stdout, on Deno, whose `process.stdout` holds up everything else while the pipe is full. */
export function denoStdout(): ((chunk: Uint8Array) => Promise<void>) | undefined {
  return Deno && ((chunk) => writeFully(Deno.stdout, chunk));
}

/**
 * Keeps the writes to a regular file off the main thread, which Deno's `fs.write` blocks. Its own API does not, but
 * cannot take over a descriptor, so the file is opened again by its path.
 */
export function offMainThread(usual: Appender, fd: number, path: string): Appender {
  if (!Deno) return usual;
  let file: DenoFile | undefined;
  let size = 0;
  return {
    async write(chunk, givenUp) {
      size += chunk.length;
      if (size <= SMALL_FILE_SIZE) return await usual.write(chunk, givenUp);
      if (!file) {
        file = await Deno.open(path, { append: true });
        const opened = file.statSync();
        const ours = fstatSync(fd);
        const same = opened.ino === ours.ino && opened.dev === ours.dev;
        if (opened.ino && !same) throw new Error("the file was replaced");
      }
      await writeFully(file, chunk);
    },
    release() {
      file?.close();
      file = undefined;
    },
  };
}

/**
 * Swaps a non-blocking descriptor for a blocking one. Deno loses count of a write that a full pipe cuts short, and
 * unlike Node it can exit during one that blocks.
 */
export async function safeForPipes(fd: number, path: string): Promise<number> {
  if (!Deno) return fd;
  try {
    return await promisify(open)(path, constants.O_WRONLY);
  } finally {
    closeSync(fd);
  }
}

/** The status of an inherited descriptor. Deno's `fstat` knows only stdio and those that Deno opened itself. */
export function statInherited(fd: number): Stats {
  const stats = Deno && fd > 2 ? statSync(`/dev/fd/${fd}`, { throwIfNoEntry: false }) : undefined;
  return stats ?? fstatSync(fd);
}

/** Deno's own `lstat`, which takes half the time of its wrapper. Nothing where the usual call must be made. */
export function fastLstat(
  path: string,
): Pick<Stats, "mode" | "size" | "uid" | "ino" | "mtimeMs" | "ctimeMs"> | undefined {
  if (!Deno || onWindows) return undefined;
  try {
    const { mode, size, uid, ino, mtime, ctime } = Deno.lstatSync(path);
    if (!mtime || !ctime) return undefined;
    return { mode, size, uid, ino, mtimeMs: mtime.getTime(), ctimeMs: ctime.getTime() };
  } catch {
    // The usual call fails with the error code that every runtime shares.
    return undefined;
  }
}

/** Whether something may be done without Deno stopping to ask at the terminal. */
function isAllowed(permission: Parameters<DenoApi["permissions"]["querySync"]>[0]): boolean {
  return !Deno || Deno.permissions.querySync(permission).state === "granted";
}

/** Whether any file may be read without Deno stopping to ask at the terminal. */
export function mayReadAnyFile(): boolean {
  return isAllowed({ name: "read" });
}

/** Whether a folder may be read and written without Deno stopping to ask at the terminal. */
export function mayUseFolder(path: string): boolean {
  return isAllowed({ name: "read", path }) && isAllowed({ name: "write", path });
}

/** Whether the network interfaces may be listed without Deno stopping to ask at the terminal. */
export function mayListInterfaces(): boolean {
  return isAllowed({ name: "sys", kind: "networkInterfaces" });
}

/** Reads a variable that our documented Deno permissions do not cover. It counts as unset if Deno would prompt. */
export function optionalVariable(variable: string): string | undefined {
  return isAllowed({ name: "env", variable }) ? process.env[variable] : undefined;
}

/**
 * Lets a TLS socket be paused. Deno stops only the decrypting, and goes on reading what the peer sends into memory.
 * Call it after the handshake.
 */
export function allowTlsPause(socket: Socket): void {
  const tls = Deno && (socket as { _handle?: ReadHandle & { _nativeTcpHandle?: ReadHandle } })._handle;
  const tcp = tls?._nativeTcpHandle;
  if (!tls || !tcp) return;
  const { readStart, readStop } = tls;
  tls.readStart = () => {
    tcp.readStart();
    return readStart.call(tls);
  };
  tls.readStop = () => {
    const status = readStop.call(tls);
    tcp.readStop();
    return status;
  };
}

/** Under TLS, Deno parses a request from its socket's chunks, and leaves each of them to the collector. */
export function restrainSecureBody(incoming: IncomingMessage): void {
  if (Deno) restrain(incoming);
}

/** Once descriptors have run out, Deno accepts nothing until it is told to listen again, which is otherwise harmless. */
export function keepAccepting(server: NetServer, backlog: number): void {
  const handle = Deno && (server as { _handle?: { listen(backlog: number): number } | null })._handle;
  if (!handle) return;
  handle.listen(backlog);
  after(LISTEN_AGAIN_AFTER, () => keepAccepting(server, backlog), { background: true });
}

/** Deno keeps no connection alive for a server that is handed its sockets and does not itself listen. */
export function allowKeepAlive(server: Server): void {
  Object.defineProperty(server, "listening", { value: true });
}

/**
 * Loads modules with the environment hidden. As citty loads, it reads NO_COLOR, TERM, TEST and CI, for colours that we
 * never print, and Deno would ask permission for each.
 */
export async function withoutEnvironment<T>(load: () => Promise<T>): Promise<T> {
  if (isAllowed({ name: "env" })) return await load();
  const { env } = process;
  process.env = {};
  try {
    return await load();
  } finally {
    process.env = env;
  }
}

/**
 * Stops Deno from resending a request when a kept-alive connection turns out to be closed. It would resend chunks that
 * it has not copied, and whose buffers may have been reused since. Call it once the request has its socket.
 */
export function neverRepeat(request: { reusedSocket: boolean }): void {
  if (Deno) request.reusedSocket = false;
}
