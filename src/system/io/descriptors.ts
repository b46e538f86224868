/** File calls as promises over plain descriptors, which cost less than FileHandles on every runtime. */
import fs from "node:fs";
import { setImmediate } from "node:timers";
import { promisify } from "node:util";
import { after } from "../../lib/timers.ts";
import type { Appender } from "../runtime/deno.ts";
import { codeOf } from "./system-error.ts";

/** A write up to this size is not worth waking a thread for by itself, so it is grouped with other calls. */
const SMALL_WRITE = 16 * 1024;
/** A descriptor that is not ready is retried at once this many times, then after pauses of up to LONGEST_PAUSE ms. */
export const IMMEDIATE_RETRIES = 4;
export const LONGEST_PAUSE = 20;

let iterationEnds: Promise<void> | undefined;

function endOfIteration(): Promise<void> {
  iterationEnds ??= new Promise((resolve) =>
    setImmediate(() => {
      iterationEnds = undefined;
      resolve();
    })
  );
  return iterationEnds;
}

/**
 * Delays a call until the end of this event loop iteration. Waking the thread pool costs more than a small call does,
 * and calls that start together wake it only once.
 */
function grouped<Args extends unknown[], T>(call: (...args: Args) => Promise<T>): typeof call {
  return (...args) => endOfIteration().then(() => call(...args));
}

/** Callers in one event loop iteration share one `query`. It starts after they have asked, so it is never stale. */
export function coalesced<T>(query: () => Promise<T>): () => Promise<T> {
  let next: Promise<T> | undefined;
  return () => {
    next ??= endOfIteration().then(() => {
      next = undefined;
      return query();
    });
    return next;
  };
}

export const open = grouped(promisify(fs.open));
export const close = promisify(fs.close);
export const fsync = grouped(promisify(fs.fsync));
export const stat = promisify(fs.stat);
export const fstat = promisify(fs.fstat);
const futimes = grouped(promisify(fs.futimes));
export const link = grouped(promisify(fs.link));
export const unlink = grouped(promisify(fs.unlink));
export const rename = promisify(fs.rename);

/** Sets the mtime. Errors are ignored: a file system that cannot store the time can still store the file. */
export function setModified(fd: number, time: Date): Promise<void> {
  return futimes(fd, new Date(), time).catch(() => {});
}

/** Reads at a position, or for null at the descriptor's own, and gives the part of the buffer that was filled. */
export function readAt(fd: number, buffer: Uint8Array, position: number | null): Promise<Uint8Array> {
  return new Promise((resolve, reject) => {
    fs.read(fd, buffer, 0, buffer.length, position, (error, count) => {
      if (error) reject(error);
      else resolve(buffer.subarray(0, count));
    });
  });
}

/** Writes all of a chunk, at a position or else at the descriptor's own. A full pipe is waited for until `givenUp`. */
export function writeAll(fd: number, chunk: Uint8Array, givenUp: () => boolean, position?: number): Promise<void> {
  return new Promise((resolve, reject) => {
    function attempt(offset: number, refusals: number): void {
      const at = position === undefined ? null : position + offset;
      fs.write(fd, chunk, offset, chunk.length - offset, at, (error, written) => {
        if (codeOf(error) === "EAGAIN" && !givenUp()) retry(offset, refusals + 1);
        else if (error) reject(error);
        else if (offset + written < chunk.length) attempt(offset + written, 0);
        else resolve();
      });
    }
    function retry(offset: number, refusals: number): void {
      if (refusals <= IMMEDIATE_RETRIES) attempt(offset, refusals);
      else after(Math.min(refusals - IMMEDIATE_RETRIES, LONGEST_PAUSE), () => attempt(offset, refusals));
    }
    attempt(0, 0);
  });
}

const writeSmall = grouped(writeAll);

export function appender(fd: number): Appender {
  return { write: (chunk, givenUp) => (chunk.length > SMALL_WRITE ? writeAll : writeSmall)(fd, chunk, givenUp) };
}

/** Closes a descriptor at most once. Even a failed close frees the number, which another file may then get. */
export interface Closer {
  /** For a file that has been synced, whose close has nothing left to do. */
  now(): void;
  /** For any other, whose close may write or free a great deal. */
  offThread(): Promise<void>;
}

export function closer(fd: number): Closer {
  let closed = false;
  return {
    now() {
      if (closed) return;
      closed = true;
      fs.closeSync(fd);
    },
    async offThread() {
      if (closed) return;
      closed = true;
      await close(fd);
    },
  };
}
