import { fstatSync } from "node:fs";
import process from "node:process";
import { setImmediate } from "node:timers";
import type { Redirection } from "../../host/programs/program.ts";
import { printable } from "../../lib/file-name.ts";

const DESCRIPTORS = { stdout: 1, stderr: 2 };
const used = new Set<NodeJS.WriteStream>();
const muted: { stdout?: boolean; stderr?: boolean } = {};
let connection: number | undefined;
let held: { name: "stdout" | "stderr"; text: string } | undefined;

/** Names the descriptor that replies go out on. Nothing else is then written to the same socket, pipe or file. */
export function reserveConnection(fd: number): void {
  connection = fd;
}

function sameChannel(a: number, b: number, socketsOnly: boolean): boolean {
  try {
    const [first, second] = [fstatSync(a), fstatSync(b)];
    const comparable = socketsOnly ? first.isSocket() : !first.isCharacterDevice();
    return comparable && first.ino === second.ino && first.dev === second.dev;
  } catch {
    return false;
  }
}

/** Whether a word there would corrupt a reply. inetd puts its socket on stderr too, which shows before flags are read. */
function isConnection(name: "stdout" | "stderr"): boolean {
  return muted[name] ??= name === "stderr" && sameChannel(0, 2, true) ||
    connection !== undefined && sameChannel(connection, DESCRIPTORS[name], false);
}

/** Writes to stdout or stderr. A reader that has gone does not end the run. */
export function write(name: "stdout" | "stderr", text: string): void {
  hold(name, text);
  release();
}

/**
 * Like {@link write}, but shares one system call with other transfers' lines: each call wakes the reader, which slows a
 * flood of small uploads. An `urgent` line is still out before a reply that follows it; another may wait until the end
 * of this turn of the event loop.
 */
export function writeTogether(name: "stdout" | "stderr", text: string, urgent = true): void {
  if (urgent) queueMicrotask(release);
  else if (held?.name !== name) setImmediate(release);
  hold(name, text);
}

function hold(name: "stdout" | "stderr", text: string): void {
  if (isConnection(name)) return;
  if (held?.name !== name) release();
  (held ??= { name, text: "" }).text += text;
}

function release(): void {
  if (!held) return;
  const { name, text } = held;
  const stream = process[name];
  held = undefined;
  if (!used.has(stream)) used.add(stream.on("error", () => {}));
  stream.write(text);
}

/** Writes one line of warning or error to stderr. */
export function complain(text: string): void {
  write("stderr", `pipedrop: ${printable(text)}\n`);
}

/** Resolves once what was written has left the process. */
export async function flush(): Promise<void> {
  release();
  const pending = [...used].filter((stream) => stream.writableLength > 0);
  await Promise.all(pending.map((stream) => new Promise((resolve) => stream.write("", resolve))));
}

/** Where a program's own output may go, so that it never lands in a connection that we hold on stdio. */
export function programStreams(connectionOnStdout: boolean): { stdout: Redirection; stderr: Redirection } {
  if (isConnection("stderr")) {
    return { stdout: connectionOnStdout || sameChannel(1, 2, false) ? "ignore" : "inherit", stderr: "ignore" };
  }
  return { stdout: connectionOnStdout || isConnection("stdout") ? 2 : "inherit", stderr: "inherit" };
}
