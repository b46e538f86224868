import { closeSync, openSync, readSync, writeSync } from "node:fs";
import { reasonOf } from "../host/system-error.ts";

const CTRL_C = 3, CTRL_D = 4, BACKSPACE = 8, LF = 10, CR = 13, CTRL_U = 21, DELETE = 127;

/** Thrown where the person at the prompt presses Ctrl-C. */
export class Interrupted extends Error {}

/** Asks on the terminal without echo. Stdin is left alone, since it may be the data to send. */
export async function askPassword(): Promise<string> {
  const { execFileSync } = await import("node:child_process");
  let terminal: number;
  try {
    terminal = openSync("/dev/tty", "r+");
  } catch (cause) {
    throw new Error(`Cannot ask for a password: there is no terminal (${reasonOf(cause)})`, { cause });
  }
  // stty works alike on every runtime, whose own raw modes are only sure to work on stdin.
  const stty = (...args: string[]) =>
    execFileSync("stty", args, { stdio: [terminal, "pipe", "ignore"] }).toString().trim();
  const settings = stty("-g");
  stty("-echo", "-icanon", "-isig", "min", "1");
  try {
    writeSync(terminal, "Password: ");
    return readLine(terminal);
  } finally {
    stty(settings);
    writeSync(terminal, "\n");
    closeSync(terminal);
  }
}

function readLine(terminal: number): string {
  const bytes: number[] = [];
  for (const key = new Uint8Array(1); readSync(terminal, key) === 1;) {
    const byte = key[0]!;
    if (byte === CR || byte === LF || byte === CTRL_D) break;
    if (byte === CTRL_C) throw new Interrupted();
    if (byte === CTRL_U) bytes.length = 0;
    else if (byte === BACKSPACE || byte === DELETE) { while (((bytes.pop() ?? 0) & 0xc0) === 0x80); }
    else bytes.push(byte);
  }
  return new TextDecoder().decode(Uint8Array.from(bytes));
}
