import assert from "node:assert/strict";
import { join } from "node:path";
import { it } from "node:test";
import { begin, curl } from "../support/clients.js";
import { filesIn, scratch, scratchFile, sha256 } from "../support/data.js";
import { lacks } from "../support/needs.js";
import { LOOPBACK } from "../support/pipedrop.js";
import { launch, run } from "../support/processes.js";
import { everywhere, NODE } from "../support/runtimes.js";
import { inTerminal, scan } from "../support/terminal.js";

const LINK = /https?:\/\/127\.0\.0\.1:\d+\/\w+\//;
const ESC = "\x1b";

function inTmux(title, body) {
  it(title, { timeout: 120_000 }, (t) => lacks(t, "tmux") || body(t));
}

/** Starts an upload of 1 MB and sends the first 400 KB. `trickle` goes on slowly; `finish` sends the rest. */
async function upload(t, link, name) {
  const headers = { "content-length": 1_000_000 };
  const client = await begin(t, "PUT", link + encodeURIComponent(name), headers, "x".repeat(400_000));
  let left = 600_000;
  const timer = setInterval(() => left > 510_000 && client.write("x".repeat(100), left -= 100), 50);
  t.after(() => clearInterval(timer));
  return { ...client, finish: () => (clearInterval(timer), client.write("x".repeat(left))) };
}

everywhere("the QR code on a terminal decodes to the link, on a dark and on a light background", async (t, runtime) => {
  if (lacks(t, "tmux")) return;
  const { screen, shows, link } = await inTerminal(t, runtime, ["send", scratchFile("a.txt", "hello")], { rows: 24 });
  const capture = await screen("-e");
  assert.deepEqual([scan(capture, 0), scan(capture, 255)], [link, link]);
  assert.equal((await curl(link)).text, "hello");
  const text = await shows(/status 0/);
  assert.match(text, /^Sending a\.txt \(5 bytes\), once\n/);
  assert.match(text, /✓ Sent a\.txt \(5 bytes.*\) to 127\.0\.0\.1\nDone: 1 download, 5 bytes\. The link is spent\./);
});

inTmux("with NO_COLOR nothing is coloured, and the code still scans", async (t) => {
  const dark = await inTerminal(t, NODE, ["receive", scratch()], { env: ["NO_COLOR=1"] });
  await upload(t, dark.link, "a");
  await dark.shows(/4\d%/);
  const capture = await dark.screen("-e");
  assert.ok(!capture.includes(ESC));
  assert.deepEqual([scan(capture, 0), scan(capture, 255, "attemptBoth")], [dark.link, dark.link]);
  const light = await inTerminal(t, NODE, ["receive", scratch()], { env: ["NO_COLOR=1", "COLORFGBG=0;15"] });
  assert.equal(scan(await light.screen("-e"), 255), light.link);
});

inTmux("the code is left out on request and on a narrow terminal, where a bar keeps to one row", async (t) => {
  const plain = await inTerminal(t, NODE, ["receive", scratch(), "--no-qr"]);
  const narrow = await inTerminal(t, NODE, ["receive", scratch()], { columns: 30 });
  await upload(t, narrow.link, "年度报告年度报告年度报告🎉.pdf");
  assert.match(await narrow.shows(/4\d%/), /^ {2}年.*….*pdf +━+─+ +4\d%$/m);
  for (const { screen } of [plain, narrow]) {
    assert.doesNotMatch(await screen(), /[█▀▄]/);
  }
});

everywhere("a bar shows speed and time left, follows a resize, and leaves nothing behind", async (t, runtime) => {
  if (lacks(t, "tmux")) return;
  const { tmux, shows, link } = await inTerminal(t, runtime, ["receive", scratch(), "--no-qr", "--sha256"]);
  const client = await upload(t, link, "汉堡.bin");
  await shows(/^ {2}汉堡\.bin ━+─+ +4\d% +4\d\d KB\/1 MB +[\d.]+ K?B\/s +[\dhms ]+ left *$/m);
  await tmux("resize-window", "-x", "45");
  assert.equal((await shows(/^ {2}汉堡\.bin ━+─+ +4\d% +[\dhms ]+ left *$/m)).match(/汉堡/g).length, 1);
  await client.finish();
  const text = await shows(/status 0/);
  assert.doesNotMatch(text, /[━─%]/);
  assert.match(text, new RegExp(`✓ Received 汉堡\\.bin .*\n {2}sha256 ${sha256("x".repeat(1e6))}\nDone: 1 file, 1 MB`));
});

inTmux("more transfers than rows are counted, and Ctrl-C ends with a summary", async (t) => {
  const { tmux, shows, link } = await inTerminal(t, NODE, ["receive", scratch(), "--keep"], { rows: 8 });
  const clients = await Promise.all(Array.from({ length: 9 }, (_, n) => upload(t, link, `file${n}`)));
  assert.equal((await shows(/and 4 more/)).match(/file\d/g).length, 5);
  clients[0].socket.destroy();
  await shows(/✗ file0: The connection broke[^]*and 3 more/);
  await tmux("send-keys", "C-c");
  await shows(/\^C *\nWaiting for running transfers/);
  for (const client of clients.slice(1)) await client.finish();
  const text = await shows(/Stopped: 8 files, 8 MB, 1 failed\. *\nstatus 130/);
  assert.doesNotMatch(text, /[━─]| more/);
});

inTmux("data on the same terminal is left whole", async (t) => {
  for (const destination of [["-"], ["--", "cat"]]) {
    const { shows, link } = await inTerminal(t, NODE, ["receive", "--no-qr", ...destination]);
    const client = await begin(t, "PUT", `${link}a`, { "content-length": 11 }, "one\ntw");
    await shows(/one *\ntw/);
    await client.write("o\nend");
    assert.match(
      await shows(/status 0/),
      /\nReceiving a \(11 bytes\) from 127\.0\.0\.1\none\ntwo\nend\s+✓ Received a /,
    );
  }
});

everywhere("a redirected stderr gets plain lines, in which a client's text steers nothing", async (t, runtime) => {
  const folder = scratch();
  const server = launch(t, [...runtime.command, "receive", folder, ...LOOPBACK, "--max-size", "5"]);
  const [link] = await server.stderr.until(LINK);
  await curl(["-X", "PUT", "-d", "too long", `${link}big%E2%80%AE`]);
  await curl(["-X", "PUT", "-d", "hi", "-H", "x-forwarded-for: \x9b2J", `${link}a%1B%5B2J`]);
  assert.deepEqual([await server.exited, server.stdout.text], [0, ""]);
  assert.doesNotMatch(server.stderr.text.replaceAll("\n", ""), /[\p{Cc}\u202e]/u);
  assert.deepEqual(
    server.stderr.text
      .replace(/from .*/g, "from")
      .replace(/ in \d+s/, "")
      .split("\n"),
    [
      `Receiving into ${folder}, once`,
      link,
      `curl -T FILE ${link}`,
      'Failed: Cannot save "big": it is over the limit of 5 bytes',
      "Receiving a_[2J (2 bytes) from",
      `Received ${folder}/a_[2J (2 bytes) from`,
      "Done: 1 file, 2 bytes, 1 failed. The link is spent.",
      "",
    ],
  );
});

it("a range is no failure", async (t) => {
  const server = launch(t, [...NODE.command, "send", scratchFile("a", "hello"), ...LOOPBACK]);
  const [link] = await server.stderr.until(LINK);
  await curl(["-r", "0-1", link]);
  await server.stderr.until(/Sent a part of a/);
  await curl(link);
  assert.equal(await server.exited, 0);
  assert.doesNotMatch(server.stderr.text, /failed/i);
});

/** Starts a command, and runs the last curl line that it prints, in a folder that holds FILE. */
async function followCurlLine(t, runtime, args, edit = (line) => line) {
  const server = launch(t, [...runtime.command, ...args]);
  await server.stderr.until(/^curl .*\n/m);
  const cwd = scratch({ FILE: "content" });
  const line = edit(server.stderr.text.match(/^curl .*/gm).at(-1));
  return { server, cwd, ...(await run(["sh", "-c", line], { cwd, env: { no_proxy: "*" } })) };
}

everywhere("the curl line pins a self-signed certificate, and saves the exact name", async (t, runtime) => {
  const name = "Ann's 报告 $(1).pdf";
  const args = ["send", scratchFile(name, "pdf"), "--tls", ...LOOPBACK];
  const { server, cwd } = await followCurlLine(t, runtime, args);
  assert.deepEqual([await server.exited, filesIn(cwd)[name]], [0, "pdf"]);
  assert.match(server.stderr.text, /--pinnedpubkey [^]*^([0-9A-F]{2}:){31}[0-9A-F]{2}$/m);
});

it("the curl line works for a socket, a password, a program and a redirect", async (t) => {
  const folder = scratch();
  const login = ["--user", "ann", "--password", "hunter2"];
  const typed = (line) => line.replace("-u ann ", "-u ann:hunter2 ");
  const socket = await followCurlLine(t, NODE, ["receive", folder, "--unix", join(scratch(), "a b"), ...login], typed);
  assert.deepEqual([await socket.server.exited, filesIn(folder)], [0, { FILE: "content" }]);
  assert.doesNotMatch(socket.server.stderr.text, /hunter2/);

  const program = await followCurlLine(t, NODE, ["exec", "--keep", ...LOOPBACK, "--", "sh", "-c", "echo got; cat"]);
  assert.deepEqual(filesIn(program.cwd), { "FILE": "content", "FILE.out": "got\ncontent" });
  const [target] = program.server.stderr.text.match(LINK);
  assert.equal(filesIn((await followCurlLine(t, NODE, ["redirect", target, ...LOOPBACK])).cwd).output, "got\n");
});

it("on a terminal the curl lines save a binary reply, beside the file that they upload", async (t) => {
  if (lacks(t, "script")) return;
  const binary = ["--", "sh", "-c", "printf '\\0'; cat"];
  const cases = [
    [["receive", "--reply", ...binary], [{ "FILE.out": "\0a\0" }]],
    [["receive", "--echo", scratch()], [{ "FILE.out": "a\0" }]],
    [["exec", ...binary], [{ output: "\0" }, { "FILE.out": "\0a\0" }]],
  ];
  for (const [[command, ...args], saved] of cases) {
    const server = launch(t, [...NODE.command, command, "--keep", ...LOOPBACK, ...args]);
    await server.stderr.until(/^curl .*FILE.*\n/m);
    const lines = server.stderr.text.match(/^curl .*/gm);
    for (const [index, line] of lines.entries()) {
      const cwd = scratch({ FILE: "a\0" });
      const { status } = await run(["script", "-qec", line, "/dev/null"], { cwd, env: { no_proxy: "*" } });
      assert.deepEqual([status, filesIn(cwd)], [0, { FILE: "a\0", ...saved[index] }], line);
    }
    if (command === "exec") continue;
    const page = await curl(["-A", "Mozilla/5.0", "-H", "accept: text/html", server.stderr.text.match(LINK)[0]]);
    assert.match(page.text, /id="curl">curl -fT FILE -o FILE\.out </);
  }
});

it("under inetd nothing is announced", async (t) => {
  const server = launch(t, [...NODE.command, "send", scratchFile("a", "hello"), "--inetd", "--path", "/"]);
  server.stdin.write("HEAD / HTTP/1.0\r\n\r\n");
  await server.exited;
  assert.match(server.stdout.text, /^HTTP\/1\.\d 200/);
  assert.equal(server.stderr.text, "");
});
