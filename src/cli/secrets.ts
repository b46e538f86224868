// Asks the person at the terminal for a password.
import { closeSync, constants, openSync, readSync, writeSync } from "node:fs";
import process from "node:process";
import { byteString, decodeByteString } from "../http/header-value.ts";
import { pause } from "../lib/timers.ts";
import { codeOf, reasonOf } from "../system/io/system-error.ts";
import { onWindows } from "../system/runtime/windows.ts";

const PROMPT = "Password: ";
const TERMINAL = "/dev/tty";
const SIGNALS = { SIGHUP: 1, SIGINT: 2, SIGQUIT: 3, SIGTERM: 15 } as const;
/** Milliseconds between looks at the terminal. A read that blocked could not be given up on a signal. */
const POLL_EVERY = 20;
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
export function askPassword(): Promise<string> {
  return onWindows ? askAtConsole() : askAtTerminal();
}

async function askAtConsole(): Promise<string> {
  const { askConsole } = await import("../system/runtime/windows-console.ts");
  const line = await askConsole(PROMPT).catch((cause) => Promise.reject(cannotAsk("there is no terminal", cause)));
  if (line === undefined) throw new Interrupted(SIGNALS.SIGINT);
  return line;
}

async function askAtTerminal(): Promise<string> {
  const { execFileSync } = await import("node:child_process");
  const terminal = attempt("there is no terminal", () => openSync(TERMINAL, constants.O_RDWR | constants.O_NONBLOCK));

  /** stty works alike on every runtime, whose own raw modes are only sure to work on stdin. */
  function stty(...args: string[]): string {
    // The terminal is given by name, because Deno's execFileSync drops a descriptor.
    const device = [process.platform === "linux" ? "-F" : "-f", TERMINAL];
    const output = attempt("stty failed", () => execFileSync("stty", [...device, ...args], { stdio: "pipe" }));
    return output.toString().trim();
  }

  function prompt(): void {
    // The terminal goes on editing the line, and Ctrl-C reaches the rest of a pipeline too.
    stty("-echo", "icanon", "icrnl", "isig");
    writeSync(terminal, PROMPT);
  }

  const settings = stty("-g");
  const interruption = new AbortController();
  const listeners = new Map<string, () => void>();
  for (const [name, number] of Object.entries(SIGNALS)) {
    listeners.set(name, () => interruption.abort(new Interrupted(number)));
  }
  // The shell turns echo back on after Ctrl-Z.
  listeners.set("SIGCONT", prompt);
  for (const [name, listener] of listeners) process.on(name, listener);
  try {
    prompt();
    return await readLine(terminal, interruption.signal);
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
    throw cannotAsk(problem, cause);
  }
}

function cannotAsk(problem: string, cause: unknown): Error {
  return new Error(`Cannot ask for a password: ${problem} (${reasonOf(cause)})`, { cause });
}

async function readLine(terminal: number, signal: AbortSignal): Promise<string> {
  const buffer = new Uint8Array(LINE_SIZE);
  while (true) {
    signal.throwIfAborted();
    try {
      const length = readSync(terminal, buffer);
      const line = decodeByteString(byteString(buffer.subarray(0, length)));
      return line.replace(/\n$/, "");
    } catch (error) {
      if (codeOf(error) !== "EAGAIN") throw error;
    }
    await pause(POLL_EVERY);
  }
}
