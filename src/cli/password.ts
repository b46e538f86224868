import { closeSync, constants, openSync, readSync, writeSync } from "node:fs";
import process from "node:process";
import { codeOf, reasonOf } from "../host/io/system-error.ts";

const TERMINAL = "/dev/tty";
const SIGNALS = { SIGHUP: 1, SIGINT: 2, SIGQUIT: 3, SIGTERM: 15 } as const;
/** Milliseconds between looks at the terminal. A read that blocked could not be given up on a signal. */
const POLL = 20;
const LINE_SIZE = 4096;

/** Thrown where a signal, such as Ctrl-C's, ends the prompt. */
export class Interrupted extends Error {
  /** The usual exit status for that signal. */
  readonly status: number;

  constructor(signal: number) {
    super("Cannot ask for a password: the prompt was interrupted");
    this.status = 128 + signal;
  }
}

/** Asks on the terminal without echo. Stdin is left alone, since it may be the data to send. */
export async function askPassword(): Promise<string> {
  const { execFileSync } = await import("node:child_process");
  const terminal = attempt("there is no terminal", () => openSync(TERMINAL, constants.O_RDWR | constants.O_NONBLOCK));
  // stty works alike on every runtime, whose own raw modes are only sure to work on stdin.
  // It is given the terminal by name, because Deno's execFileSync drops a descriptor.
  const device = [process.platform === "linux" ? "-F" : "-f", TERMINAL];
  const stty = (...args: string[]) =>
    attempt("stty failed", () => execFileSync("stty", [...device, ...args], { stdio: "pipe" }).toString().trim());
  const settings = stty("-g");
  // The terminal goes on editing the line, and Ctrl-C reaches the rest of a pipeline too.
  const prompt = () => {
    stty("-echo", "icanon", "icrnl", "isig");
    writeSync(terminal, "Password: ");
  };
  let signal: number | undefined;
  const listeners: [string, () => void][] = [
    ...Object.entries(SIGNALS).map(([name, number]): [string, () => void] => [name, () => signal = number]),
    // The shell turns echo back on after Ctrl-Z.
    ["SIGCONT", prompt],
  ];
  for (const [name, listener] of listeners) process.on(name, listener);
  try {
    prompt();
    return await readLine(terminal, () => signal);
  } finally {
    try {
      stty(settings);
      writeSync(terminal, "\n");
    } catch {
      // The terminal has hung up.
    }
    closeSync(terminal);
    for (const [name, listener] of listeners) process.off(name, listener);
  }
}

function attempt<T>(problem: string, action: () => T): T {
  try {
    return action();
  } catch (cause) {
    throw new Error(`Cannot ask for a password: ${problem} (${reasonOf(cause)})`, { cause });
  }
}

async function readLine(terminal: number, signal: () => number | undefined): Promise<string> {
  const line = new Uint8Array(LINE_SIZE);
  while (signal() === undefined) {
    try {
      return new TextDecoder().decode(line.subarray(0, readSync(terminal, line))).replace(/\n$/, "");
    } catch (error) {
      if (codeOf(error) !== "EAGAIN") throw error;
    }
    await new Promise((resolve) => setTimeout(resolve, POLL));
  }
  throw new Interrupted(signal()!);
}
