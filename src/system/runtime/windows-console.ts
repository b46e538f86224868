/** Asking at Windows' console, which has neither /dev/tty nor stty. */
import { closeSync, openSync, writeSync } from "node:fs";
import { ReadStream } from "node:tty";

const KEYBOARD = "\\\\.\\CONIN$";
const SCREEN = "\\\\.\\CONOUT$";

/** What an arrow or function key sends, or else one character. */
// deno-lint-ignore no-control-regex
const KEY = /\x1b\[\[?[\d;]*[A-Z~]|./gsu;
const CTRL_C = "\x03";
const CTRL_U = "\x15";
const ESCAPE = "\x1b";

/**
 * Prompts at the console and reads a line without echo, whatever stdin is. Nothing if Ctrl-C is pressed.
 *
 * @throws where the process has no console.
 */
export async function askConsole(prompt: string): Promise<string | undefined> {
  // Changing the console's mode takes the right to write.
  const keyboard = new ReadStream(openSync(KEYBOARD, "r+"));
  const screen = openSync(SCREEN, "r+");
  try {
    // Echo can be turned off only together with the console's line editing and its Ctrl-C.
    keyboard.setRawMode(true);
    writeSync(screen, prompt);
    return await editLine(keyboard.setEncoding("utf8").iterator({ destroyOnReturn: false }));
  } finally {
    // If it were still being read, the console would go straight on to wait for a whole line.
    (keyboard as { _handle?: { readStop?(): void } })._handle?.readStop?.();
    keyboard.setRawMode(false).destroy();
    writeSync(screen, "\r\n");
    closeSync(screen);
  }
}

/** The line that some keystrokes make. Nothing for Ctrl-C, or if they end before Enter. */
export async function editLine(keystrokes: AsyncIterable<string>): Promise<string | undefined> {
  let line: string[] = [];
  for await (const text of keystrokes) {
    for (const [key] of text.matchAll(KEY)) {
      if (key === "\r" || key === "\n") return line.join("");
      if (key === CTRL_C) return undefined;
      if (key === "\b" || key === "\x7f") line.pop();
      else if (key === CTRL_U || key === ESCAPE) line = [];
      else if (key >= " " || key === "\t") line.push(key);
    }
  }
  return undefined;
}
