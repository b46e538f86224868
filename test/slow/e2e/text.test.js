import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { join } from "node:path";
import { it } from "node:test";
import { begin, curl } from "../../support/clients.js";
import { eventually, scratch } from "../../support/data.js";
import { ANDROID, BROWSER, PREVIEWER } from "../../support/listing.js";
import { lacks } from "../../support/needs.js";
import { LOOPBACK, pipedrop, start } from "../../support/pipedrop.js";
import { anywhere, everywhere, NODE } from "../../support/runtimes.js";
import { launchGroup, quoted } from "../../support/sockets.js";

const TEXT = "\ufeff\n  s3cret <b>汉堡</b>\r\n";
const PLAIN = "text/plain; charset=utf-8";
const LIMIT = 64 * 1024;
const SHOW = "?pipedrop-proceed=show";

const pageAt = async (url, agent = BROWSER) => (await curl(["-k", "-A", agent, url])).text;
/** Waits until the server has seen the end of its input, and gives the page. */
const pageWithSize = (url) => eventually(() => pageAt(url).then((page) => !page.includes("not known yet") && page));

anywhere("--text: a page holds none of it, curl gets it, and showing it spends the link", async (t, runtime) => {
  const server = await start(t, runtime, ["send", "--text", TEXT, "--count", "2", "--grace", "1h"]);
  const pages = [await pageAt(server.url), await pageAt(server.url, PREVIEWER)];
  pages.push(await pageAt(`${server.url}text.txt`, PREVIEWER));
  pages.push((await curl(["-A", BROWSER, "-H", "sec-purpose: prefetch", server.url + SHOW])).text);
  for (const page of pages) assert.deepEqual([/>Show</.test(page), /s3cret/.test(page)], [true, false]);
  assert.deepEqual(server.events("start"), []);
  assert.deepEqual((await curl(server.url)).body, Buffer.from(TEXT));
  const { body, headers } = await curl(["-A", ANDROID, server.url + SHOW]);
  assert.deepEqual([body, headers["content-type"]], [Buffer.from(TEXT), PLAIN]);
  assert.match(headers["content-disposition"], /^inline/);
  assert.equal(await server.exited, 0);
});

everywhere("a secret that a slow pipe brings is shown under --strict and --tls, with no file", async (t, runtime) => {
  const env = { TMPDIR: join(scratch(), "missing") };
  const server = await start(t, runtime, ["send", "--strict", "--tls"], { env });
  const text = "é".repeat(LIMIT / 2);
  server.stdin.write(text);
  assert.match(await pageAt(server.url), /Size not known yet[^]*>Download</);
  server.stdin.end();
  assert.match(await pageWithSize(server.url), /65.5 KB[^]*>Show</);
  assert.equal((await curl(["-kI", `${server.url}?pipedrop-turn=whole`])).headers["pipedrop-turn"], "free");
  assert.equal(await pageAt(server.url + SHOW), text);
  assert.equal(await server.exited, 0);
});

everywhere("--inline shows piped text, also before it has ended", async (t, runtime) => {
  const server = await start(t, runtime, ["send", "--inline", "--grace", "1h"]);
  const client = await begin(t, "GET", server.url, { "user-agent": ANDROID });
  const bytes = Buffer.from("<p>first 汉");
  server.stdin.write(bytes.subarray(0, -1));
  await client.received.until(/<p>first/);
  assert.match(client.received.text, /content-type: text\/plain; charset=utf-8/i);
  server.stdin.end(bytes.subarray(-1));
  await client.received.all();
  assert.equal(await server.exited, 0);
});

it("what is piped in and is no short text stays a download", async (t) => {
  for (const input of [Buffer.from([0x61, 0xff]), Buffer.from("a\0"), Buffer.alloc(0), Buffer.alloc(LIMIT + 1, "a")]) {
    const server = await start(t, NODE, ["send", "--wait-eof"], { input });
    assert.doesNotMatch(await pageAt(server.url), />Show</);
    const { body, headers } = await curl(["-A", BROWSER, server.url + SHOW]);
    assert.deepEqual([body, headers["content-type"]], [input, "application/octet-stream"]);
  }
  const server = await start(t, NODE, ["send", "--inline"], { input: Buffer.from([0x61, 0xff]) });
  assert.equal((await curl(["-A", BROWSER, server.url])).headers["content-type"], "application/octet-stream");
});

everywhere("the terminal has the size of piped text that has ended", async (t, runtime) => {
  const command = launchGroup(t, [...runtime.command, "send", ...LOOPBACK], { input: "hello\n" });
  assert.equal((await command.stderr.until(/Sending .*\n/))[0], "Sending stdin (6 bytes), once\n");
});

everywhere("a terminal is told how to end the text", async (t, runtime) => {
  if (lacks(t, "script")) return;
  const line = quoted([...runtime.command, "send", ...LOOPBACK, "--no-qr", "-"]);
  const terminal = launchGroup(t, ["script", "-qec", line, "/dev/null"], { env: { NO_COLOR: "1" } });
  const [, url] = await terminal.stdout.until(/(http:\S+\/)\s[^]*press Ctrl-D on an empty line/);
  terminal.stdin.write("typed\n\x04");
  assert.match(await pageWithSize(url), />Show</);
  assert.equal((await curl(url)).text, "typed\n");
  assert.equal(await terminal.exited, 0);
});

it("--text and --exclude refuse what they cannot be meant for", async () => {
  for (
    const [args, message] of [
      [["--text", "two", "words"], /cannot be combined with a path/],
      [["--text", ""], /--text needs a value/],
      [["--text", "a", "-a", "zip"], /cannot be combined with --archive/],
      [["--text", "a", "--exclude", "b"], /cannot be combined with --exclude/],
      [["--exclude", "b"], /--exclude needs a path/],
    ]
  ) {
    const { status, stderr } = await pipedrop(NODE, ["send", ...LOOPBACK, ...args]);
    assert.match(stderr, message);
    assert.equal(status, 2);
  }
});
