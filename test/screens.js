// Takes docs/screens.png from one run of `pipedrop receive inbox`, to which a browser sends three photos:
//   npm run build && node test/screens.js
// It needs tmux, Chromium, the DejaVu fonts and the right to make network namespaces.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { chmodSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import jsQR from "jsqr";
import { chromium } from "playwright-core";
import { eventually, noise, scratch, scratchFile } from "./support/data.js";
import { cable, namespace } from "./support/namespace.js";
import { which } from "./support/needs.js";
import { ROOT } from "./support/paths.js";
import { run } from "./support/processes.js";
import { NODE } from "./support/runtimes.js";

const LAPTOP_ADDRESS = "192.168.1.20";
const PHONE_ADDRESS = "192.168.1.31";
const PHOTO_SIZES = { "IMG_0412.jpg": 2_300_000, "IMG_0413.jpg": 3_100_000, "IMG_0414.jpg": 2_700_000 };
const MAX_PICTURE_SIZE = 150_000;

const COLUMNS = 80;
const ROWS = 24;
const CELL = { width: 9, height: 18 };
const PHONE = { width: 390, height: 680 };

const ESC = "\x1b";
const INK = "#e6edef";
const PAPER = "#11191b";
/** The terminal's colours, by their place in the table of 256. */
const PALETTE = { 1: "#ff8078", 2: "#5fd68b", 3: "#f0c05a", 6: "#4fd1dc", 16: "#000", 231: "#fff" };
/** A terminal fills these by itself, where a font would leave gaps. */
const BLOCKS = {
  "█": "currentcolor",
  "▀": "linear-gradient(currentcolor 50%, transparent 0)",
  "▄": "linear-gradient(transparent 50%, currentcolor 0)",
};

const STYLE = `
  body { display: flex; gap: 14px; width: max-content; margin: 0; padding: 14px; background: #dee6e8 }
  section { display: flex; flex-direction: column; gap: 14px }
  .terminal, .phone { border-radius: 10px; overflow: hidden }
  .terminal { width: ${COLUMNS * CELL.width}px; padding: 14px; background: ${PAPER} }
  .terminal:last-child { flex: 1 }
  .terminal div { display: flex; height: ${CELL.height}px; font: 15px/${CELL.height}px "DejaVu Sans Mono", monospace }
  .terminal span { flex: none; width: ${CELL.width}px }
  .phone { background: white }
  .phone p { margin: 8px; border-radius: 14px; background: #e9eef0; font: 14px/28px sans-serif; text-align: center }
  .phone img { display: block }
`;

const endings = [];
const scope = { after: (end) => endings.push(end) };

function shellScript(name, argv) {
  const path = scratchFile(name, `#!/bin/sh\nexec ${argv.map((word) => `'${word}'`).join(" ")} "$@"\n`);
  chmodSync(path, 0o755);
  return path;
}

/** A shell in tmux, with `pipedrop` on its PATH, in an empty folder that only it sees. */
async function openTerminal({ prefix }) {
  const socket = join(scratch(), "tmux");
  const tmux = async (...words) =>
    (await run([...prefix, "tmux", "-u", "-f", "/dev/null", "-S", socket, ...words])).stdout;
  scope.after(() => tmux("kill-server"));
  const commands = join(shellScript("pipedrop", NODE.command), "..");
  const env = ["env", "-i", `PATH=${commands}:/usr/bin:/bin`, "TERM=tmux-256color", "LANG=C.UTF-8", "PS1=$ "];
  const shell = ["sh", "-c", "mount -t tmpfs tmpfs /srv && cd /srv && exec sh"];
  await tmux("new-session", "-d", "-x", `${COLUMNS}`, "-y", `${ROWS}`, ...env, ...shell);
  const screen = (...flags) => tmux("capture-pane", "-p", ...flags);
  return {
    enter: (line) => tmux("send-keys", line, "Enter"),
    shows: (pattern) => eventually(async () => (await screen()).match(pattern)),
    capture: async () => cellsOf(await screen("-e", "-N")),
  };
}

/** The look of the text that follows a Select Graphic Rendition sequence. */
function restyle(before, parameters) {
  let look = { ...before };
  const codes = parameters.split(";").map(Number);
  const colour = (index) => PALETTE[index] ?? assert.fail(`No colour ${index} in the palette`);
  while (codes.length > 0) {
    const code = codes.shift();
    if (code === 0) look = {};
    else if (code === 1) look.bold = true;
    else if (code === 2) look.faint = true;
    else if (code >= 30 && code <= 37) look.ink = colour(code - 30);
    else if (code === 38) look.ink = colour(codes.splice(0, 2)[1]);
    else if (code === 39) delete look.ink;
    else if (code === 48) look.paper = colour(codes.splice(0, 2)[1]);
    else if (code === 49) delete look.paper;
    else assert.fail(`Cannot draw the attribute ${code}`);
  }
  return look;
}

/** The rows of a captured screen, each a list of characters with their looks. */
function cellsOf(capture) {
  let look = {};
  return capture.split("\n").slice(0, ROWS).map((line) => {
    const cells = [];
    for (const [character, parameters] of line.matchAll(new RegExp(`${ESC}\\[([\\d;]*)m|.`, "gu"))) {
      if (parameters === undefined) cells.push({ character, ...look });
      else look = restyle(look, parameters);
    }
    return cells;
  });
}

const textOf = (row) => row.map(({ character }) => character).join("").trim();

function drawCell({ character, ink = INK, paper = PAPER, bold, faint }) {
  const block = BLOCKS[character];
  const background = block?.includes("gradient") ? `${block}, ${paper}` : block ?? paper;
  const style = `color: ${ink}; background: ${background}; font-weight: ${bold ? 700 : 400}; opacity: ${
    faint ? .65 : 1
  }`;
  return `<span style="${style}">${block ? "" : `&#${character.codePointAt(0)};`}</span>`;
}

function drawTerminal(rows) {
  return `<div class="terminal">${rows.map((row) => `<div>${row.map(drawCell).join("")}</div>`).join("")}</div>`;
}

async function drawPhone(page) {
  const screenshot = (await page.screenshot()).toString("base64");
  const address = page.url().replace("http://", "");
  return `<div class="phone"><p>${address}</p><img src="data:image/png;base64,${screenshot}"></div>`;
}

/** What a scanner reads from a PNG. The browser decodes it. */
async function scan(page, picture) {
  const { pixels, width, height } = await page.evaluate(async (source) => {
    const image = await createImageBitmap(await (await fetch(source)).blob());
    const { width, height } = image;
    const canvas = new OffscreenCanvas(width, height).getContext("2d");
    canvas.drawImage(image, 0, 0);
    return { pixels: new Uint8Array(canvas.getImageData(0, 0, width, height).data.buffer).toBase64(), width, height };
  }, `data:image/png;base64,${picture.toString("base64")}`);
  return jsQR(new Uint8ClampedArray(Buffer.from(pixels, "base64")), width, height)?.data;
}

async function main() {
  const laptop = namespace(scope);
  const phone = namespace(scope);
  cable([laptop, "wlan0", LAPTOP_ADDRESS], [phone, "wlan0", PHONE_ADDRESS]);
  const browser = await chromium.launch({
    executablePath: shellScript("chromium", [...phone.prefix, which("chromium")]),
    args: ["--no-proxy-server", "--disable-lcd-text"],
  });
  scope.after(() => browser.close());

  const terminal = await openTerminal(laptop);
  await terminal.shows(/^\$/);
  await terminal.enter("pipedrop receive inbox");
  const [, link] = await terminal.shows(/curl .*(http:\S+)\n/);
  assert.equal(new URL(link).hostname, LAPTOP_ADDRESS);
  await terminal.shows(/█/);
  const waiting = await terminal.capture();

  const page = await browser.newPage({ viewport: PHONE, isMobile: true, hasTouch: true });
  await page.goto(link);
  const photos = Object.entries(PHOTO_SIZES).map(([name, size]) => scratchFile(name, noise(size, name)));
  await page.setInputFiles("#files", photos);
  const picked = await drawPhone(page);
  await page.tap("#send");
  await page.getByRole("heading", { name: "Sent", exact: true }).waitFor();
  const sent = await drawPhone(page);

  // The end of the run may push the QR code off the screen, so its lines get a panel of their own.
  await terminal.shows(/Done: .*\n\$/);
  const earlier = new Set(["", ...waiting.map(textOf)]);
  const later = (await terminal.capture()).filter((row) => !earlier.has(textOf(row)));

  const sheet = await browser.newPage();
  await sheet.setContent(
    `<!doctype html><style>${STYLE}</style>
    <section>${drawTerminal(waiting)}${drawTerminal(later)}</section>${picked}${sent}`,
  );
  await sheet.setViewportSize(await sheet.locator("body").boundingBox());
  const picture = await sheet.screenshot();
  assert.equal(await scan(sheet, picture), link);
  assert.ok(picture.length < MAX_PICTURE_SIZE, `The picture has ${picture.length} bytes`);
  writeFileSync(join(ROOT, "docs/screens.png"), picture);
}

try {
  await main();
} finally {
  for (const end of endings.reverse()) await end();
}
