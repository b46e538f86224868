import { fstatSync, type Stats } from "node:fs";
import process from "node:process";
import { setImmediate } from "node:timers";
import { printable } from "../../lib/file-name.ts";
import type { Redirection } from "../../programs/program.ts";

export type StreamName = "stdout" | "stderr";

const DESCRIPTORS = { stdout: 1, stderr: 2 };
const usedStreams = new Set<NodeJS.WriteStream>();
/** Caches {@link isConnection}. */
const muted: Partial<Record<StreamName, boolean>> = {};
let connection: number | undefined;
let pending: { name: StreamName; text: string } | undefined;

/** Names the descriptor that replies go out on. Nothing else is then written to the same socket, pipe or file. */
export function reserveConnection(fd: number): void {
  connection = fd;
}

/** The stats of the file that two descriptors share; nothing if they differ, or one is closed. */
function sharedFile(a: number, b: number): Stats | undefined {
  try {
    const first = fstatSync(a);
    const second = fstatSync(b);
    return first.ino === second.ino && first.dev === second.dev ? first : undefined;
  } catch {
    return undefined;
  }
}

/** Whether two descriptors share a socket, pipe or file. A terminal or /dev/null can be shared without harm. */
function sameChannel(a: number, b: number): boolean {
  const file = sharedFile(a, b);
  return file !== undefined && !file.isCharacterDevice();
}

/** Whether writing to this stream would corrupt a reply. */
function isConnection(name: StreamName): boolean {
  muted[name] ??= carriesReplies(name);
  return muted[name];
}

function carriesReplies(name: StreamName): boolean {
  // inetd puts its socket on stderr too, which can be detected before flags are read.
  if (name === "stderr" && sharedFile(0, 2)?.isSocket()) return true;
  return connection !== undefined && sameChannel(connection, DESCRIPTORS[name]);
}

/** Writes to stdout or stderr. A reader that has gone does not end the run. */
export function write(name: StreamName, text: string): void {
  append(name, text);
  writePending();
}

/**
 * Like {@link write}, but shares one system call with other transfers' lines: each call wakes the reader, which slows a
 * flood of small uploads. An `urgent` line is still out before a reply that follows it; another may wait until the end
 * of this iteration of the event loop.
 */
export function writeTogether(name: StreamName, text: string, { urgent = true } = {}): void {
  if (urgent) queueMicrotask(writePending);
  else if (pending?.name !== name) setImmediate(writePending);
  append(name, text);
}

function append(name: StreamName, text: string): void {
  if (isConnection(name)) return;
  if (pending?.name === name) {
    pending.text += text;
    return;
  }
  writePending();
  pending = { name, text };
}

function writePending(): void {
  if (!pending) return;
  const { name, text } = pending;
  pending = undefined;
  const stream = process[name];
  if (!usedStreams.has(stream)) {
    usedStreams.add(stream);
    stream.on("error", () => {});
  }
  stream.write(text);
}

/** Writes one line of warning or error to stderr. */
export function complain(text: string): void {
  write("stderr", `pipedrop: ${printable(text)}\n`);
}

/** Resolves once what was written has left the process. */
export async function flush(): Promise<void> {
  writePending();
  const busy = [...usedStreams].filter((stream) => stream.writableLength > 0);
  await Promise.all(busy.map((stream) => new Promise((resolve) => stream.write("", resolve))));
}

/** Where a program's own output may go, so that it never lands in a connection that we hold on stdio. */
export function programStreams(connectionOnStdout: boolean): { stdout: Redirection; stderr: Redirection } {
  if (isConnection("stderr")) {
    const stdoutTaken = connectionOnStdout || sameChannel(1, 2);
    return { stdout: stdoutTaken ? "ignore" : "inherit", stderr: "ignore" };
  }
  const stdoutTaken = connectionOnStdout || isConnection("stdout");
  return { stdout: stdoutTaken ? DESCRIPTORS.stderr : "inherit", stderr: "inherit" };
}
