import { fstatSync } from "node:fs";
import process from "node:process";
import type { Redirection } from "../../host/programs/program.ts";
import { printable } from "../../http/file-name.ts";

const used = new Set<NodeJS.WriteStream>();
let muted: boolean | undefined;

/** Whether stderr is the client's socket, as inetd makes it. A word there would corrupt the reply. */
function stderrIsConnection(): boolean {
  if (muted !== undefined) return muted;
  try {
    const [input, errors] = [fstatSync(0), fstatSync(2)];
    return muted = errors.isSocket() && input.isSocket() && errors.ino === input.ino;
  } catch {
    return muted = false;
  }
}

/** Writes to stdout or stderr. A reader that has gone does not end the run. */
export function write(name: "stdout" | "stderr", text: string): void {
  if (name === "stderr" && stderrIsConnection()) return;
  const stream = process[name];
  if (!used.has(stream)) used.add(stream.on("error", () => {}));
  stream.write(text);
}

/** Writes one line of warning or error to stderr. */
export function complain(text: string): void {
  write("stderr", `pipedrop: ${printable(text)}\n`);
}

/** Resolves once what was written has left the process. */
export async function flush(): Promise<void> {
  const pending = [...used].filter((stream) => stream.writableLength > 0);
  await Promise.all(pending.map((stream) => new Promise((resolve) => stream.write("", resolve))));
}

/** Where a program's own output may go, so that it never lands in a connection that we hold on stdio. */
export function programStreams(connectionOnStdout: boolean): { stdout: Redirection; stderr: Redirection } {
  if (stderrIsConnection()) return { stdout: "ignore", stderr: "ignore" };
  return { stdout: connectionOnStdout ? 2 : "inherit", stderr: "inherit" };
}
