import assert from "node:assert/strict";
import { constants } from "node:fs";
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import jsQR from "jsqr";
import { eventually, scratch } from "./data.js";
import { LOOPBACK } from "./pipedrop.js";
import { run } from "./processes.js";

const ESC = "\x1b";

/**
 * Runs a command in a tmux of its own, whose screen stays after the command has ended. `listen` replaces the flags that
 * say where, `prefix` goes before the runtime, and `typed` is printed first, as a shell would have echoed it.
 */
export async function inTerminal(t, runtime, [command, ...args], options = {}) {
  const { columns = 80, rows = 40, env = [], listen = LOOPBACK, prefix = [], typed } = options;
  const socket = join(scratch(), "tmux");
  const tmux = async (...words) => (await run(["tmux", "-u", "-f", "/dev/null", "-S", socket, ...words])).stdout;
  t.after(() => tmux("kill-server"));
  const echo = typed ? `echo '${typed}'; ` : "";
  const shell = ["sh", "-c", `trap : INT; ${echo}"$@"; echo "status $?"; exec cat`, "sh"];
  const launcher = [...prefix, "env", "-u", "NO_COLOR", "-u", "COLORFGBG", ...env];
  const argv = [...launcher, ...runtime.command, command, ...listen, ...args];
  await tmux("new-session", "-d", "-x", `${columns}`, "-y", `${rows}`, ...shell, ...argv);
  const screen = (...flags) => tmux("capture-pane", "-p", "-S", "-", ...flags);
  /** Only what has not scrolled away. */
  const inSight = (...flags) => tmux("capture-pane", "-p", ...flags);
  /**
   * Waits until tmux has drawn the whole of the command's current write, which Linux passes on 2 KiB at a time. Writes
   * to a terminal do not interleave, so we write a new pane title after it, and wait until tmux reports that title.
   */
  async function finishDrawing() {
    const variable = async (name) => (await tmux("display-message", "-p", `#{${name}}`)).trim();
    const flag = constants.O_WRONLY | constants.O_NOCTTY;
    await writeFile(await variable("pane_tty"), `${ESC}]2;drawn\x07`, { flag });
    await eventually(async () => await variable("pane_title") === "drawn");
  }
  /** Waits until the screen, with wrapped lines joined, matches; and gives it. */
  async function shows(pattern, limit) {
    let text;
    const matches = async () => pattern.test(text = await screen("-J"));
    await eventually(matches, limit).catch(() => assert.match(text, pattern));
    return text.replace(/ +$/gm, "");
  }
  const [, link] = (await shows(/^(?=[^]*curl .*\/\/.*\n)[^]*^ *http\S+\/(#\S+)? *\n/m)).match(/^ *(http\S+)$/m);
  await finishDrawing();
  return { tmux, screen, inSight, shows, link };
}

/** Paints a captured screen as a terminal with this background would, and reads the QR code from the pixels. */
export function scan(capture, background, inversionAttempts = "dontInvert") {
  const [cell, width] = [4, 100];
  const lines = ["", ...capture.split("\n")];
  const pixels = new Uint8ClampedArray(width * cell * lines.length * 2 * cell * 4).fill(background);
  let [ink, paper] = [255 - background, background];
  lines.forEach((line, row) => {
    let column = 2;
    for (const [piece, codes] of line.matchAll(new RegExp(`${ESC}\\[([\\d;]*)m|.`, "gu"))) {
      if (codes !== undefined) {
        if (/^0?$|^0;|^39/.test(codes)) ink = 255 - background;
        if (/^0?$|^0;|49$/.test(codes)) paper = background;
        if (codes.includes("38;5;231")) ink = 255;
        if (codes.includes("48;5;16")) paper = 0;
        continue;
      }
      for (let y = 0; y < 2 * cell; y++) {
        const at = ((row * 2 * cell + y) * width + column) * cell * 4;
        pixels.fill((y < cell ? "█▀" : "█▄").includes(piece) ? ink : paper, at, at + cell * 4);
      }
      column++;
    }
  });
  return jsQR(pixels, width * cell, lines.length * 2 * cell, { inversionAttempts })?.data;
}
