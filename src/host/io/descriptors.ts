import fs from "node:fs";
import { setImmediate } from "node:timers";
import { promisify } from "node:util";

let turnEnds: Promise<void> | undefined;

/**
 * Holds a call back until the end of this turn of the event loop. Waking the pool's threads costs more than a small call
 * does, and calls that start together share it.
 */
export function together<Args extends unknown[], T>(call: (...args: Args) => Promise<T>): typeof call {
  return (...args) => {
    turnEnds ??= new Promise((resolve) => setImmediate(() => resolve(turnEnds = undefined)));
    return turnEnds.then(() => call(...args));
  };
}

/** File calls as promises over plain descriptors, which cost less than FileHandles on every runtime. */
export const open = together(promisify(fs.open));
export const close = promisify(fs.close);
export const fsync = together(promisify(fs.fsync));
export const fstat = promisify(fs.fstat);
export const link = together(promisify(fs.link));
export const unlink = together(promisify(fs.unlink));
export const rename = promisify(fs.rename);

/** Reads at a position, and gives the part of the buffer that was filled. */
export function readAt(fd: number, buffer: Uint8Array, position: number): Promise<Uint8Array> {
  return new Promise((resolve, reject) =>
    fs.read(
      fd,
      buffer,
      0,
      buffer.length,
      position,
      (error, n) => error ? reject(error) : resolve(buffer.subarray(0, n)),
    )
  );
}

const folderSyncs = new Map<string, { running: Promise<void>; next?: Promise<void> }>();

/** Makes a folder's new names durable. Callers that come while one sync runs share the next. */
export function syncFolder(path: string): Promise<void> {
  const current = folderSyncs.get(path);
  if (current) return current.next ??= current.running.then(() => syncFolder(path));
  // Windows and some file systems cannot sync a folder, and a drop box may not be readable.
  const running = open(path, "r").then((fd) => fsync(fd).finally(() => fs.closeSync(fd))).catch(() => {})
    .then(() => void folderSyncs.delete(path));
  folderSyncs.set(path, { running });
  return running;
}
