// The opening lines of an encrypted link, whose key makes the link and its QR code large.
import assert from "node:assert/strict";
import { it } from "node:test";
import { curl } from "../support/clients.js";
import { filesIn, scratch, scratchFile } from "../support/data.js";
import { lacks } from "../support/needs.js";
import { LOOPBACK } from "../support/pipedrop.js";
import { launch, run } from "../support/processes.js";
import { startRelay, TOKEN } from "../support/relay.js";
import { anywhere, NODE } from "../support/runtimes.js";
import { inTerminal, scan } from "../support/terminal.js";

const KEYS = /AGE-SECRET-KEY-1\w{58}|age1\w{58}/g;
const SEND = ["send", scratchFile("tax.pdf", "pdf"), "--encrypt"];
/** It is only printed. */
const PUBLIC = ["--public-url", "https://pipedrop-relay.somebody.example/"];

/** Checks that the whole link is in sight, with a code that holds its key, and that the key is nowhere else. */
async function assertWhole({ inSight, screen, link }) {
  const text = await inSight("-J");
  assert.equal(text.split("\n")[0].trim(), link, text);
  for (const background of [0, 255]) assert.equal(scan(await inSight("-e"), background), link.match(/.*#[^/]*/)[0]);
  assert.equal((await screen("-J")).match(KEYS).length, 1);
  return text;
}

anywhere("at 80×24 an encrypted link is in sight once, with its code and the command for it", async (t, runtime) => {
  if (lacks(t, "tmux")) return;
  const terminal = await inTerminal(t, runtime, SEND, { rows: 24, typed: "$ typed" });
  assert.match(await assertWhole(terminal), /Sending tax\.pdf[^]*pipedrop get 'LINK'/);

  const address = terminal.link.split("#")[0];
  await curl(["-A", "Mozilla/5.0", address]);
  await terminal.shows(/█ *\n· 127\.0\.0\.1 opened the page/);
  assert.ok(scan(await terminal.inSight("-e"), 0).startsWith(`${address}#AGE`));
  const cwd = scratch();
  await run([...NODE.command, "get", terminal.link], { cwd });
  assert.deepEqual(filesIn(cwd), { "tax.pdf": "pdf" });
  await terminal.shows(/\n✓ Sent tax\.pdf[^]*status 0/);
});

it("so it is with a relay, TLS, a login, a second address, a folder and receive", async (t) => {
  if (lacks(t, "tmux")) return;
  const relay = await startRelay(t, NODE);
  const relayed = { listen: ["--relay", relay.url, ...LOOPBACK], env: [`PIPEDROP_RELAY_TOKEN=${TOKEN}`] };
  const login = ["--user", "ann", "--password", "x"];
  const cases = [
    [[...SEND, "--tls", ...login], /--fingerprint[^]*Log in as ann[^]*(\w\w:){7}/],
    [["send", scratch({ a: "" }), "-n", "a.zip", "--encrypt", ...PUBLIC], /pipedrop get[^]*127\.0\.0\.1/],
    [["receive", scratch(), "--encrypt", "--password", "x"], /pipedrop put FILE 'LINK'[^]*any[^]*user name/, relayed],
  ];
  await Promise.all(cases.map(async ([args, expected, options]) => {
    assert.match(await assertWhole(await inTerminal(t, NODE, args, { rows: 24, ...options })), expected);
  }));
});

it("a screen that has no room for the code says how much it needs", async (t) => {
  if (lacks(t, "tmux")) return;
  const open = (options, ...flags) => inTerminal(t, NODE, [...SEND, ...flags], options);
  const [low, narrow, unwanted, tall] = await Promise.all([
    open({ rows: 23 }),
    open({ columns: 40, rows: 60 }),
    open({ rows: 23 }, "--no-qr"),
    open({ rows: 60 }, ...PUBLIC),
  ]);
  assert.match(await low.inSight("-J"), /#AGE[^]*No QR code: it needs 24 rows\. Enlarge the window[^]*pipedrop get/);
  assert.match(await narrow.inSight(), /No QR code: it needs 45 columns/);
  assert.doesNotMatch(await unwanted.screen(), /QR code|█/);
  const roomy = await tall.screen("-J");
  assert.match(roomy, /127\.0\.0\.1.*#KEY\b[^]*pipedrop get[^]*\(echo KEY\)[^]*KEY is/);
  assert.equal(roomy.match(KEYS).length, 1);
});

it("redirected, every line is whole, for a script to take", async (t) => {
  const server = launch(t, [...NODE.command, ...SEND, ...LOOPBACK, ...PUBLIC]);
  await server.stderr.until(/^curl .*\n/m);
  const [heading, ...lines] = server.stderr.text.trimEnd().split("\n");
  assert.equal(heading, "Sending tax.pdf (3 bytes), encrypted, once");
  assert.deepEqual(lines.map((line) => [line.slice(0, 5), line.match(KEYS).length]), [
    ["https", 1],
    ["http:", 1],
    ["curl ", 1],
  ]);
});
