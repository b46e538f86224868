import assert from "node:assert/strict";
import { join } from "node:path";
import { it } from "node:test";
import { begin, curl, postForm } from "../../support/clients.js";
import { filesIn, noise, scratch, scratchFile } from "../../support/data.js";
import { lacks } from "../../support/needs.js";
import { LOOPBACK, start } from "../../support/pipedrop.js";
import { launch } from "../../support/processes.js";
import { anywhere, everywhere, NODE } from "../../support/runtimes.js";
import { inTerminal } from "../../support/terminal.js";
import { create, patch, tus } from "../../support/tus.js";

const BROWSER = ["-A", "Mozilla/5.0", "-H", "accept: text/html"];
const from = (address) => ["-H", `x-forwarded-for: ${address}`];

/** Starts a command whose stderr is a log. `stop` gives the lines between the opening ones and the summary. */
async function logged(t, runtime, args) {
  const server = launch(t, [...runtime.command, ...args, ...LOOPBACK]);
  await server.stderr.until(/^curl .*\n/m);
  const opening = server.stderr.text;
  async function stop() {
    server.kill("SIGINT");
    await server.exited;
    return server.stderr.text.slice(opening.length).split("\n").slice(0, -2);
  }
  return { ...server, link: opening.match(/^http.*/m)[0], stop };
}

anywhere("visits, wrong paths and wrong passwords are told, and routine looks are not", async (t, runtime) => {
  const { link, stop } = await logged(t, runtime, ["receive", scratch(), "--password", "hunter2"]);
  const { origin } = new URL(link);
  const login = ["-u", "ann:hunter2"];
  await curl(["favicon.ico", "apple-touch-icon-precomposed.png", "robots.txt"].map((name) => `${origin}/${name}`));
  await curl([...BROWSER, link]);
  await curl([...BROWSER, ...login, "-I", link]);
  await tus("HEAD", `${link.replace("//", "//ann:hunter2@")}.tus/${"0".repeat(32)}`);

  await curl([...BROWSER, ...login, ...from("10.0.0.1"), link, link]);
  await curl(["-A", "WhatsApp/2", ...login, link]);
  await curl(["-u", "ann:hunter3", ...from("10.0.0.2"), link]);
  await curl([...from(`Done: see ${link}`), `${link.slice(0, -2)}/`]);
  await curl(link.replace("http:", "https:"));
  for (let n = 1; n <= 50; n++) {
    await (await fetch(`${origin}/${n}`, { headers: { "x-real-ip": `10.1.0.${n}` } })).text();
  }
  assert.deepEqual(await stop(), [
    "10.0.0.1 via 127.0.0.1 opened the page",
    "127.0.0.1 looked at the page as a link previewer",
    "10.0.0.2 via 127.0.0.1 gave a wrong password",
    "127.0.0.1 used a wrong path",
    "127.0.0.1 mixed up http:// and https://",
    "10.1.0.1 via 127.0.0.1 used a wrong path",
    "10.1.0.2 via 127.0.0.1 used a wrong path",
    "Not shown: 48 more wrong paths",
  ]);
});

everywhere(
  "a landing page is a visit, and a download of HTML is not; HTTP at a TLS port is told",
  async (t, runtime) => {
    const { link, stop, stderr } = await logged(t, runtime, ["send", scratchFile("a.html", "<p>"), "--tls", "--keep"]);
    await curl(link.replace("https:", "http:"));
    await curl(["-k", ...BROWSER, ...from("10.0.0.1"), link]);
    await curl(["-k", ...BROWSER, `${link}b.html`, `${link}a.html`]);
    await stderr.until(/^Sent/m);
    const [scheme, ...lines] = (await stop()).filter((line) => !/^(Sen|Waiting)/.test(line));
    assert.match(scheme, /^(127\.0\.0\.1|Someone) mixed up http/);
    assert.deepEqual(lines, ["10.0.0.1 via 127.0.0.1 opened the page", "127.0.0.1 used a wrong path"]);
  },
);

it("--json tells of no visit and shows no text", async (t) => {
  const server = await start(t, NODE, ["receive", scratch()]);
  await curl([...BROWSER, server.url, new URL("/wrong", server.url).href]);
  await curl(["-d", "text", server.url]);
  await server.exited;
  assert.deepEqual(server.events().map(({ event }) => event), ["listening", "start", "done"]);
  assert.equal(server.stderr.text, "");
});

anywhere("a client that waits is named, with the most that an idle holder can take", async (t, runtime) => {
  const folder = scratch();
  const { link, stderr, exited } = await logged(t, runtime, ["receive", folder]);
  const { url } = await create(link, 2, { filename: "a" }, { "x-forwarded-for": "10.0.0.1" }, "1");
  const waiter = await begin(t, "PUT", `${link}b`, { "content-length": 1, "x-forwarded-for": "10.0.0.2" }, "x");
  await stderr.until(/^10\.0\.0\.2 via \S+ waits for 10\.0\.0\.1 via \S+, which is idle: 1m \d\ds at most\n/m);
  await patch(url, 1, "2");
  assert.deepEqual([await waiter.status(), await exited, filesIn(folder)], [410, 0, { a: "12" }]);
});

const quotedIn = (screen) => screen.match(/^[│└].*/gm) ?? [];

everywhere("short text without a name is shown on a terminal, harmless, as well as saved", async (t, runtime) => {
  if (lacks(t, "tmux")) return;
  const folder = scratch();
  const { link, shows, screen, tmux } = await inTerminal(t, runtime, ["receive", folder, "--keep", "--no-qr"]);
  const post = (input) => curl(["--data-binary", "@-", link], { input });
  const { url } = await create(link, 8, { filetype: "text/plain" }, {}, "the ");
  await patch(url, 4, "page");
  await postForm(link, [{ name: "text", content: "the form\r\n\r\n\tsecond line" }]);
  await curl(["-T", "-", link], { input: "piped é 汉\n" });
  const hostile = "a\x1b[2J\x1b]0;title\x07\rb\u009b\u202ec";
  await post(hostile);
  await post(new Uint8Array([...new TextEncoder().encode("Latin-1 caf"), 0xe9]));
  await post(`x${" ".repeat(77)}Done: 9 files.`);
  const token = "t".repeat(200);
  await post(token);

  await curl(["-X", "PUT", "-d", "named", `${link}a.txt`]);
  await post("long ".repeat(1000));
  await post(noise(200).map((byte) => byte || 1));
  await post("a\0b");
  await post("line\n".repeat(21));
  assert.deepEqual(quotedIn(await shows(/└/)), [
    "│ the page",
    ...["│ the form", "│", "│     second line"],
    "│ piped é 汉",
    "│ a␛[2J␛]0;title␇␍b��c",
    "│ Latin-1 caf�",
    ...["│ x", "│ Done: 9 files."],
    `│ ${token}`,
    ...Array(20).fill("│ line"),
    "└ The rest is in the file",
  ]);
  assert.doesNotMatch(await screen(), /^Done/m);
  assert.ok(Object.values(filesIn(folder)).includes(hostile));

  await postForm(link, Array.from({ length: 12 }, () => ({ filename: "", content: "many" })));
  await tmux("send-keys", "C-c");
  const text = await shows(/Stopped/);
  assert.equal(text.match(/^│ many/gm).length, 2);
  assert.match(text, /Saved, but not shown: 10 more texts/);
});

it("text is shown for --output, and kept out of a log and from a program's terminal", async (t) => {
  if (lacks(t, "tmux")) return;
  const cases = [[["-o", join(scratch(), "out")], ["│ secret"]], [["-o", "/dev/null"], []], [["--", "wc"], []]];
  for (const [destination, expected] of cases) {
    const { link, shows } = await inTerminal(t, NODE, ["receive", "--no-qr", ...destination]);
    await curl(["-d", "secret", link]);
    assert.deepEqual(quotedIn(await shows(/status 0/)), expected);
  }
  const { link, exited, stderr } = await logged(t, NODE, ["receive", scratch()]);
  await curl(["-d", "secret", link]);
  assert.equal(await exited, 0);
  assert.doesNotMatch(stderr.text, /secret/);
});
