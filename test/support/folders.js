import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { eventually, scratch } from "./data.js";
import { skip } from "./needs.js";
import { run } from "./processes.js";

/** The path of a new temporary FIFO. */
export async function scratchFifo() {
  const fifo = join(scratch(), "fifo");
  await run(["mkfifo", fifo]);
  return fifo;
}

/** Waits until a file that matches is in a folder with at least this many bytes, and gives its path. */
export function grown(folder, pattern, size = 1) {
  return eventually(() =>
    readdirSync(folder, { recursive: true }).filter((name) => pattern.test(name)).map((name) => join(folder, name))
      .find((path) => statSync(path, { throwIfNoEntry: false })?.size >= size)
  );
}

/**
 * The `prefix` that runs a command with a small tmpfs on a folder, in a mount namespace of its own. `inside(pid)` is
 * that folder as seen from here. Nothing, and the test is skipped, where namespaces are not allowed.
 */
export async function smallDisk(t, folder, size) {
  const prefix = ["unshare", "-rm", "sh", "-c", `mount -t tmpfs -o size=${size} tmpfs "$0" && exec "$@"`, folder];
  const { status } = await run([...prefix, "true"]).catch(() => ({}));
  if (status !== 0) return void skip(t, "needs unshare (util-linux), and leave to make a mount namespace");
  return { prefix, inside: (pid) => `/proc/${pid}/root${folder}` };
}
