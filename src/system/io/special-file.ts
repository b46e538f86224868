/**
 * Reads files that have no size: FIFOs, devices, and files of /proc or /sys. On Node no call here blocks in the kernel,
 * since Node cannot exit while one of its threads is blocked.
 */
import { closeSync, createReadStream, fstatSync } from "node:fs";
import process from "node:process";
import type { Chunks } from "../../lib/chunks.ts";
import { pause } from "../../lib/timers.ts";
import { BUFFER_SIZE } from "./buffers.ts";
import { IMMEDIATE_RETRIES, LONGEST_PAUSE, open, readAt } from "./descriptors.ts";
import { READ_NONBLOCKING } from "./file-end.ts";
import { ReadableChunks } from "./node-streams.ts";
import { codeOf } from "./system-error.ts";

/** The content of such a file, which is opened at the first read. */
export function readSpecialFile(path: string, { isFifo }: { isFifo: boolean }): Chunks {
  let content: Chunks | undefined;
  return {
    async read() {
      if (isFifo) content ??= await watchedPipe(path);
      content ??= polled(await open(path, READ_NONBLOCKING));
      return await content.read();
    },
  };
}

/** A FIFO's content, from its first writer on. Nothing where it must be polled. */
async function watchedPipe(path: string): Promise<Chunks | undefined> {
  // Deno and Bun can exit during a blocking call.
  if (process.versions.deno || process.versions.bun) return new ReadableChunks(createReadStream(path));
  // Only Linux is known to signal a hang-up when the writer leaves, and not before a writer has opened the FIFO.
  if (process.platform !== "linux") return undefined;
  const { Socket } = await import("node:net");
  return new ReadableChunks(new Socket({ fd: await open(path, READ_NONBLOCKING), readable: true, writable: false }));
}

function polled(fd: number): Chunks {
  const buffer = new Uint8Array(BUFFER_SIZE);
  const stats = fstatSync(fd);
  /** Until its writer has come, a FIFO with a name reads as if it had ended. */
  let awaitsWriter = stats.isFIFO() && stats.nlink > 0;
  let closed = false;

  /** Gives nothing if no data is available yet, and an empty chunk at the end. */
  async function attempt(): Promise<Uint8Array | undefined> {
    try {
      const chunk = await readAt(fd, buffer, null);
      if (chunk.length === 0 && awaitsWriter) return undefined;
      awaitsWriter = false;
      return chunk;
    } catch (error) {
      if (codeOf(error) !== "EAGAIN") throw error;
      awaitsWriter = false;
      return undefined;
    }
  }

  async function nextChunk(): Promise<Uint8Array | undefined> {
    for (let refusals = 1;; refusals++) {
      const chunk = await attempt();
      if (chunk) return chunk.length > 0 ? chunk : undefined;
      if (refusals > IMMEDIATE_RETRIES) await pause(Math.min(refusals - IMMEDIATE_RETRIES, LONGEST_PAUSE));
    }
  }

  return {
    async read() {
      if (closed) return undefined;
      let chunk: Uint8Array | undefined;
      try {
        chunk = await nextChunk();
        return chunk;
      } finally {
        closed = !chunk;
        if (closed) closeSync(fd);
      }
    },
  };
}
