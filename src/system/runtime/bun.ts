/** What only Bun needs. Each function is safe to call on any runtime, unless it says otherwise. */
import { closeSync, readFileSync } from "node:fs";
import type { IncomingMessage } from "node:http";
import net from "node:net";
import process from "node:process";
import { Readable, Writable } from "node:stream";
import { restrain } from "./memory.ts";

interface BunFile {
  stream(): Parameters<typeof Readable.fromWeb>[0];
  writer(): { write(chunk: Uint8Array): unknown; flush(): unknown; end(): unknown };
}

const { Bun } = globalThis as { Bun?: { file(fd: number): BunFile } };
const onBun = Boolean(process.versions.bun);

/**
 * Keeps a request's body from piling up. On a socket that it is handed, Bun reads as fast as the bytes come, however
 * many are waiting, and leaves each chunk that it has copied from to the collector.
 */
export function restrainBody(incoming: IncomingMessage): void {
  if (onBun) restrain(incoming);
}

/** Calls back once a socket is done with what it was given. Bun reports a write as soon as there is room for more. */
export function whenWritten(socket: net.Socket, callback: (error?: Error | null) => void): void {
  if (socket.writableLength > 0) socket.write(new Uint8Array(0), callback);
  else callback();
}

/** An inherited connection as a socket. Bun's constructor takes a descriptor and then never reads from it. */
export function socketFrom(fd: number): net.Socket {
  if (!onBun) return new net.Socket({ fd, readable: true, writable: true, allowHalfOpen: true });
  return new net.Socket({ allowHalfOpen: true }).connect({ fd } as unknown as net.SocketConnectOpts);
}

/** Takes over the writing end of a pipe, which Bun's sockets cannot. Only for Bun. */
export function bunPipeWriter(fd: number): Writable {
  // The writer has a copy of the descriptor.
  const writer = Bun!.file(fd).writer();
  closeSync(fd);
  async function write(chunk: Uint8Array): Promise<void> {
    await writer.write(chunk);
    await writer.flush();
  }
  async function close(): Promise<void> {
    await writer.end();
  }
  let pending: ((error?: Error) => void) | undefined;
  function settle(error?: Error): void {
    const done = pending;
    pending = undefined;
    done?.(error);
  }
  return new Writable({
    write(chunk, _, done) {
      pending = done;
      write(chunk).then(() => settle(), settle);
    },
    destroy(error, done) {
      // The writer would keep a write waiting for as long as the pipe is full.
      settle(new Error("the pipe was closed"));
      close().then(() => done(error), done);
    },
  });
}

/** Takes over the reading end of a pipe. Only for Bun. */
export function bunPipeReader(fd: number): Readable {
  return Readable.fromWeb(Bun!.file(fd).stream()).once("close", () => closeSync(fd));
}

/** A delayed `final` for a stream that stands in for a socket, which Bun ends before the last reply's `finish`. */
export function endAfterReply(done: () => void): void {
  setTimeout(done);
}

/** The script's path as it was typed. Bun resolves symbolic links in `argv`, so on Bun it is read from /proc. */
export function scriptPath(): string {
  if (onBun) {
    try {
      const words = readFileSync("/proc/self/cmdline", "utf8").split("\0").slice(0, -1);
      const argumentCount = process.argv.length - 2;
      const upToArguments = words.slice(0, words.length - argumentCount);
      // Bun drops a `--` that follows the script.
      return upToArguments.findLast((word) => word !== "--") ?? "";
    } catch {
      // Only Linux has it.
    }
  }
  return process.argv[1] ?? "";
}
