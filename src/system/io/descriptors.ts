/** File calls as promises over plain descriptors, which cost less than FileHandles on every runtime. */
import fs from "node:fs";
import { setImmediate } from "node:timers";
import { promisify } from "node:util";
import { after } from "../../lib/timers.ts";
import type { Appender } from "../runtime/deno.ts";
import { codeOf } from "./system-error.ts";

/** So few bytes are not worth waking a thread for alone. */
const SMALL_WRITE = 16 * 1024;
/** A full pipe is tried again at once so many times, and then after pauses that grow to the longest. */
const IMMEDIATE_RETRIES = 4;
const LONGEST_PAUSE = 20;

let turnEnds: Promise<void> | undefined;

function endOfTurn(): Promise<void> {
  turnEnds ??= new Promise((resolve) =>
    setImmediate(() => {
      turnEnds = undefined;
      resolve();
    })
  );
  return turnEnds;
}

/**
 * Holds a call back until the end of this turn of the event loop. Waking the pool's threads costs more than a small call
 * does, and calls that start together share it.
 */
function batched<Args extends unknown[], T>(call: (...args: Args) => Promise<T>): typeof call {
  return (...args) => endOfTurn().then(() => call(...args));
}

/** Lets the callers in one turn of the event loop share one look. It begins after they have asked, so it is never stale. */
export function sharedInTurn<T>(look: () => Promise<T>): () => Promise<T> {
  let next: Promise<T> | undefined;
  return () => {
    next ??= endOfTurn().then(() => {
      next = undefined;
      return look();
    });
    return next;
  };
}

export const open = batched(promisify(fs.open));
export const close = promisify(fs.close);
export const fsync = batched(promisify(fs.fsync));
export const stat = promisify(fs.stat);
export const fstat = promisify(fs.fstat);
const futimes = batched(promisify(fs.futimes));
export const link = batched(promisify(fs.link));
export const unlink = batched(promisify(fs.unlink));
export const rename = promisify(fs.rename);

/** A file system that cannot keep a time can still keep the file. */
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

const writeSmall = batched(writeAll);

/** The appender for a descriptor. */
export function appender(fd: number): Appender {
  return { write: (chunk, givenUp) => (chunk.length > SMALL_WRITE ? writeAll : writeSmall)(fd, chunk, givenUp) };
}

/** A descriptor that is closed only once. A close that fails still frees the number, for another file to get. */
export interface Closer {
  /** For a file that has been synced, whose close has nothing left to do. */
  now(): void;
  /** For any other, whose close may write or free a great deal. */
  offThread(): Promise<void>;
}

/** The closer for a descriptor. */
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
