import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { describe, it } from "node:test";
import { begin, curl, form, FORM_TYPE } from "../support/clients.js";
import { eventually, filesIn, scratch, scratchFile } from "../support/data.js";
import { assertRefused } from "../support/dialects.js";
import { lacks } from "../support/needs.js";
import { LOOPBACK, start } from "../support/pipedrop.js";
import { launch, run } from "../support/processes.js";
import { anywhere, everywhere, NODE } from "../support/runtimes.js";
import { accepting, quoted } from "../support/sockets.js";

const CONTENT = "CLASSIFIED".padEnd(73_519, ".");
const file = scratchFile("merger.txt", CONTENT);
const basic = (login) => ({ authorization: `Basic ${Buffer.from(login).toString("base64")}` });
const statusOf = async (...args) => (await curl(args)).status;

describe("the password comes from", () => {
  const filed = (content) => ["--password-file", scratchFile("password", content)];
  // Flags, environment, a login that is refused, and one that is let in.
  const cases = {
    "a flag, with any user": [["--password", "pä:ß w"], {}, "a:pä", "anyone:pä:ß w"],
    "a flag, with one user": [["--user", "zoë", "--password", "pw"], {}, "zoe:pw", "zoë:pw"],
    "the environment": [[], { PIPEDROP_PASSWORD: "pw" }, ":pwpw", ":pw"],
    "a flag before the environment": [["--password", "flag"], { PIPEDROP_PASSWORD: "pw" }, ":pw", ":flag"],
    "a file's first line": [filed(" pw \nsecond\n"), {}, ":pw", ": pw "],
    "a file with a BOM and CRLF": [filed("\ufeffpw\r\n"), {}, ":", ":pw"],
    "a file in UTF-16": [filed(Buffer.from("\ufeffpä\r\n", "utf16le")), {}, ":p", ":pä"],
  };
  for (const [title, [flags, env, wrong, right]] of Object.entries(cases)) {
    anywhere(title, async (t, runtime) => {
      const server = await start(t, runtime, ["send", file, ...flags], { env });
      const { status, headers } = await curl(["-u", wrong, server.url]);
      assert.deepEqual([status, headers["www-authenticate"].split(" ")[0]], [401, "Basic"]);
      assert.equal((await curl(["-u", right, server.url])).text, CONTENT);
      assert.equal(await server.exited, 0);
    });
  }
});

it("a password that is empty, missing or given twice stops the command", async () => {
  const cwd = scratch({ empty: "", blank: "\ufeff\r\nsecond" });
  const cases = [
    [["--password", ""], /is empty/],
    [[], /is empty/, { PIPEDROP_PASSWORD: "" }],
    [["--password-file", "empty"], /is empty/],
    [["--password-file", "blank"], /is empty/],
    [["--password", "--keep"], /needs a value/],
    [["--pasword", "pw"], /did you mean --password\?/],
    [["--user", "ann"], /needs a password/],
    [["--password", "pw", "--ask-password"], /cannot be combined/],
  ];
  for (const [flags, reason, env] of cases) {
    await assertRefused(["send", file, ...LOOPBACK, ...flags], reason, { status: 2, cwd, env });
  }
  await assertRefused(["send", file, ...LOOPBACK, "--password-file", "missing"], /no such file/, { cwd });
});

/**
 * Runs a shell command in a terminal of its own, and waits for the prompt. `ending()` gives the command's status, and
 * whether the terminal's settings were then as before.
 */
async function atPrompt(t, line) {
  const cwd = scratch({
    script: `trap : INT; stty -g >before; ${line}; status=$?; stty -g >after; echo "status $status."; exec cat`,
  });
  const socket = ["tmux", "-u", "-f", "/dev/null", "-S", join(cwd, "tmux")];
  launch(t, [...socket, "-D"]);
  await accepting(socket.at(-1));
  const tmux = async (...args) => (await run([...socket, ...args])).stdout;
  await tmux("new-session", "-d", "-x", "120", "-y", "60", "-c", cwd, "sh", "script");
  const screen = () => tmux("capture-pane", "-pJ");
  const shows = (pattern) => eventually(async () => (await screen()).match(pattern));
  await shows(/^Password:/m);
  return {
    cwd,
    screen,
    link: async () => (await shows(/http:\/\/127\.0\.0\.1:\d+\S*/))[0],
    type: (...keys) => tmux("send-keys", ...keys),
    async ending() {
      const [, status] = await shows(/status (\d+)\./);
      const [before, after] = ["before", "after"].map((name) => readFileSync(join(cwd, name), "utf8"));
      return [Number(status), before === after];
    },
  };
}

const asking = (runtime) => quoted([...runtime.command, "send", ...LOOPBACK, "--no-qr", "--ask-password"]);

everywhere("the prompt shows nothing, allows corrections, and leaves piped stdin alone", async (t, runtime) => {
  if (lacks(t, "tmux")) return;
  const terminal = await atPrompt(t, `echo piped | ${asking(runtime)}`);
  await terminal.type("mistake", "C-u", "hüsh-hush", "é", "BSpace", "Enter");
  const link = await terminal.link();
  assert.equal(await statusOf("-u", ":piped", link), 401);
  assert.equal((await curl(["-u", ":hüsh-hush", link])).text, "piped\n");
  assert.deepEqual(await terminal.ending(), [0, true]);
  assert.doesNotMatch(await terminal.screen(), /hush|mistake/);
});

everywhere("Ctrl-C, a signal or an empty line ends the prompt and restores the terminal", async (t, runtime) => {
  if (lacks(t, "tmux")) return;
  const interrupted = await atPrompt(t, `sleep 600 | ${asking(runtime)}`);
  await interrupted.type("hush", "C-c");
  assert.deepEqual(await interrupted.ending(), [130, true]);

  const killed = await atPrompt(t, `sh -c 'echo $$ >pid; exec "$@"' sh ${asking(runtime)} -`);
  process.kill(Number(readFileSync(join(killed.cwd, "pid"), "utf8")), "SIGTERM");
  assert.deepEqual(await killed.ending(), [143, true]);

  const empty = await atPrompt(t, `${asking(runtime)} -`);
  await empty.type("Enter");
  assert.deepEqual(await empty.ending(), [2, true]);
});

anywhere("oneshot -W asks, trims, and beats -w and -P", async (t, runtime) => {
  if (lacks(t, "tmux")) return;
  const flags = ["-U", "name", "-W", "-w", scratchFile("password", "filed"), "-P", "flag"];
  const terminal = await atPrompt(t, quoted([...runtime.command, "oneshot", ...LOOPBACK, ...flags, file]));
  await terminal.type(" typed ", "Enter");
  const link = await terminal.link();
  assert.equal(await statusOf("-u", "name:filed", link), 401);
  assert.equal((await curl(["-u", "name:typed", link])).text, CONTENT);
  assert.deepEqual(await terminal.ending(), [0, true]);
});

everywhere("without a terminal there is no prompt", async (_, runtime) => {
  const options = { runtime, detached: true, input: "piped\n" };
  await assertRefused(["send", file, ...LOOPBACK, "--ask-password"], /there is no terminal/, options);
});

anywhere("after repeated failures an address's attempts stand in line, the right one too", async (t, runtime) => {
  const { url } = await start(t, runtime, ["send", file, "--password", "right"]);
  const order = [];
  const attempt = async (label, headers) => {
    const client = await begin(t, "HEAD", url, headers);
    return { answered: client.status().then((status) => order.push(`${label} ${status}`)) };
  };
  const guesses = [];
  for (let guess = 0; guess < 9; guess++) guesses.push(await attempt("guess", basic(`:${guess}`)));
  await eventually(() => order.length >= 4);
  const last = [await attempt("right", basic(":right")), await attempt("no attempt", {})];
  await Promise.all([...guesses, ...last].map(({ answered }) => answered));
  assert.ok(order.indexOf("no attempt 401") < order.lastIndexOf("guess 401"), String(order));
  assert.equal(order.at(-1), "right 200");
});

anywhere("another origin's page is refused, unless --cors names it", async (t, runtime) => {
  const [friend, stranger] = ["https://app.example.com", "https://example.org"];
  const folder = scratch();
  const { url } = await start(t, runtime, ["receive", folder, "--keep", "--password", "pw", "--cors", `${friend}/`]);
  const put = (name, ...headers) =>
    curl([...headers.flatMap((line) => ["-H", line]), "-u", ":pw", "-X", "PUT", "-d", "x", url + name]);
  const preflight = (origin) =>
    curl(["-X", "OPTIONS", "-H", `origin: ${origin}`, "-H", "access-control-request-method: PUT", url]);
  const permission = ({ status, headers }) => [status, headers["access-control-allow-origin"]];

  assert.deepEqual(permission(await preflight(friend)), [204, friend]);
  assert.deepEqual(permission(await preflight(stranger)), [403, undefined]);
  for (const origin of [stranger, "null", `${friend}.example.org`, "http://app.example.com", "http://127.0.0.1:1"]) {
    assert.deepEqual(permission(await put("refused", `origin: ${origin}`)), [403, undefined], origin);
  }
  assert.equal((await put("refused", "sec-fetch-site: same-site")).status, 403);
  assert.deepEqual(permission(await curl(["-H", `origin: ${friend}`, url])), [401, friend]);
  const allowed = await put("friend", `origin: ${friend}`, "sec-fetch-site: cross-site");
  assert.deepEqual(
    [...permission(allowed), allowed.headers["access-control-allow-credentials"]],
    [200, friend, "true"],
  );
  await put("own", `origin: ${new URL(url).origin}`);
  await put("tool");
  assert.deepEqual(filesIn(folder), { friend: "x", own: "x", tool: "x" });
});

it("a link can be followed from another site, and fetched by its pages only with --cors", async (t) => {
  const foreign = (mode) => ["-H", "sec-fetch-site: cross-site", "-H", `sec-fetch-mode: ${mode}`];
  const fetching = [...foreign("cors"), "-H", "origin: https://example.org"];
  const { url } = await start(t, NODE, ["send", file]);
  assert.deepEqual([await statusOf(...fetching, url), await statusOf(...foreign("no-cors"), url)], [403, 403]);
  assert.equal((await curl([...foreign("navigate"), url])).text, CONTENT);
  const { text, headers } = await curl([...fetching, (await start(t, NODE, ["send", file, "--cors", "*"])).url]);
  assert.deepEqual([text, headers["access-control-allow-origin"]], [CONTENT, "*"]);
  assert.equal(headers["access-control-allow-credentials"], undefined);
});

describe("without the right password every request gets the same 401, and nothing happens, on", () => {
  const page = { "user-agent": "Mozilla/5.0", accept: "text/html" };
  const tus = { "tus-resumable": "1.0.0", "content-type": "application/offset+octet-stream" };
  /** Method, path, headers and body. UPLOAD stands for the address of a tus upload, where there is one. */
  const REQUESTS = [
    ...["", "merger.txt", "wrong.txt", "favicon.ico", "?pipedrop-proceed", ".tus/", "UPLOAD"].flatMap((path) => [
      ...["GET", "HEAD", "OPTIONS", "DELETE"].map((method) => [method, path]),
      ["GET", path, page],
    ]),
    ["GET", "", { "user-agent": "Slackbot-LinkExpanding 1.0" }],
    ["GET", "", { "sec-purpose": "prefetch" }],
    ["GET", "", { accept: "application/json" }],
    ["GET", "merger.txt", { range: "bytes=0-9" }],
    ["GET", "merger.txt", { range: "bytes=999999-" }],
    ["GET", "merger.txt", { "if-none-match": "*" }],
    ["POST", "", { "content-type": FORM_TYPE }, form([{ filename: "a", content: "x" }])],
    ["PUT", "merger.txt", {}, "x"],
    ["PUT", "a", { expect: "100-continue", "content-length": 1 }],
    ["PUT", "a", { expect: "100-continue", "content-length": 1e12 }],
    ["POST", ".tus/", { ...tus, "upload-length": 1 }, "x"],
    ["PATCH", "UPLOAD", { ...tus, "upload-offset": 0 }, "x"],
    ["POST", "UPLOAD", { ...tus, "x-http-method-override": "DELETE" }],
  ];
  const WRONG = [basic("ann:wrong"), basic("bob:right"), basic("ann:"), { authorization: "Bearer right" }];
  const SECRETS = /merger|CLASSIFIED|73[,.]?5|71\.8|^(etag|last-modified|location|content-range|upload-\w+|tus-\w+):/im;
  const COMMANDS = {
    send: ["send", file],
    "receive into a folder": ["receive", ".", "--max-size", "73519"],
    "receive into a program": ["receive", "--page", file, "--", "touch", "merger"],
    exec: ["exec", "--", "touch", "merger"],
    redirect: ["redirect", "https://example.com/merger"],
  };

  for (const [title, [command, ...args]] of Object.entries(COMMANDS)) {
    anywhere(title, async (t, runtime) => {
      const cwd = scratch();
      const flags = ["--user", "ann", "--password", "right", "--strict", "--count", "2", "--cors", "*"];
      const { url, events } = await start(t, runtime, [command, ...flags, ...args], { cwd });
      let upload = ".tus/0";
      if (args[0] === ".") {
        const create = ["tus-resumable: 1.0.0", "upload-length: 73519", `upload-metadata: filename ${btoa("merger")}`];
        const made = await curl(["-u", "ann:right", "-X", "POST", ...create.flatMap((h) => ["-H", h]), `${url}.tus/`]);
        upload = new URL(made.headers.location, `${url}.tus/`).href.slice(url.length);
      }
      const state = () => [readdirSync(cwd, { recursive: true }), filesIn(cwd)];
      const before = state();

      await Promise.all(
        REQUESTS.flatMap(([method, path, headers, body = ""], index) =>
          [{}, WRONG[index % WRONG.length]].map(async (login) => {
            const all = { connection: "close", "content-length": body.length, ...headers, ...login };
            // Failures are slowed for each address, and Linux has a whole range for loopback.
            const from = process.platform === "linux" ? { localAddress: `127.0.1.${index + 1}` } : {};
            const client = await begin(t, method, url + path.replace("UPLOAD", upload), all, body, from);
            const reply = String(await client.received.all());
            assert.match(reply, /^HTTP\/1\.1 401 /, `${method} ${path}`);
            assert.doesNotMatch(reply.replace(/<(style|svg).*?<\/\1>|^content-security-policy:.*?$/gims, ""), SECRETS);
          })
        ),
      );
      const preflight = [
        "-X",
        "OPTIONS",
        "-H",
        "origin: https://example.org",
        "-H",
        "access-control-request-method: GET",
      ];
      const [right, wrong] = [await curl([...preflight, `${url}merger.txt`]), await curl([...preflight, `${url}x`])];
      assert.deepEqual({ ...right.headers, date: "" }, { ...wrong.headers, date: "" });
      assert.deepEqual([right.status, right.text], [204, ""]);

      assert.deepEqual(state(), before);
      assert.equal(events("start").length, args[0] === "." ? 1 : 0);
      assert.equal(await statusOf("-I", "-u", "ann:right", url), 200);
    });
  }
});
