// Links and passwords as people copy and type them, and as their clients then send them.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { it } from "node:test";
import { receive, send } from "../../../mod.ts";
import { curl } from "../../support/clients.js";
import { filesIn, scratch, scratchFile } from "../../support/data.js";
import { LOOPBACK, start } from "../../support/pipedrop.js";
import { run } from "../../support/processes.js";
import { anywhere, NODE } from "../../support/runtimes.js";
import { quoted } from "../../support/sockets.js";

const file = scratchFile("a (1)", "content");
const STRAYS = [
  ")",
  ",",
  "%20",
  ").",
  "%3E",
  "%22",
  "'",
  "]",
  "!",
  ";",
  "%C2%A0",
  "%E2%80%8B",
  "%E3%80%82",
  "%E2%80%9D",
];
const basic = (bytes) => `Basic ${Buffer.from(bytes).toString("base64")}`;
const latin1 = (text) => Buffer.from(text, "latin1");

anywhere("a link with a sentence's punctuation after it, or in capitals, is the link", async (t, runtime) => {
  const { url } = await start(t, runtime, ["send", file, "--keep"]);
  const links = [url, url.slice(0, -1), `${url}a%20(1)`].flatMap((link) => STRAYS.map((stray) => link + stray));
  const good = [...links, url.toUpperCase(), `${url.toUpperCase()})`];
  assert.equal((await run(["curl", "-qsg", "--noproxy", "*", ...good])).stdout, "content".repeat(good.length));
  for (const link of [`${url}x)`, `${url.slice(0, -2)})`, `${url.slice(0, -1)}x)`, `${url}A%20(1)`]) {
    assert.equal((await curl(link)).status, 404, link);
  }
});

anywhere("an upload is not named after such punctuation, and a chosen path keeps its case", async (t, runtime) => {
  const folder = scratch();
  const { url } = await start(t, runtime, ["receive", folder, "--keep", "--path", "in(box)"]);
  assert.equal((await curl(["-T", file, url.toUpperCase()])).status, 404);
  await curl(["-T", file, `${url})`]);
  await curl(["-F", `f=@${file}`, url.slice(0, -1)]);
  await curl(["-T", file, `${url}hooray!`]);
  const names = Object.keys(filesIn(folder)).map((name) => name.replace(/^upload-.*/, "generated"));
  assert.deepEqual(names, ["a (1)", "hooray!", "generated"]);
});

it("a password is accepted in every spelling of its text, and in no other", async () => {
  // The password, what is let in, and what is not.
  const cases = [
    ["Grüße", [":Grüße", latin1(":Grüße"), ":Gru\u0308ße"], [":Grusse", latin1(":Gr\xf6ße"), ":grüße"]],
    ["Gru\u0308ße", [":Grüße", latin1(":Grüße")], [":Gruße"]],
    ["5 €", [":5\u00a0€", ":5\u3000€", latin1(":5 \x80")], [":5€", ":5 ?"]],
    ["Ã©", [":Ã©", latin1(":Ã©")], [latin1(":é")]],
    ["caf\ufffd", [":caf\ufffd"], [latin1(":caf\xfc")]],
  ];
  for (const [password, right, wrong] of cases) {
    const status = async (login) => {
      const request = new Request("http://localhost/", { headers: { authorization: basic(login) } });
      const reply = await send(new Blob(["x"]), { password })(request);
      // An unread download would keep this process alive until it counts as stalled.
      await reply.arrayBuffer();
      return reply.status;
    };
    assert.deepEqual(await Promise.all(right.map(status)), right.map(() => 200), password);
    assert.deepEqual(await Promise.all(wrong.map(status)), wrong.map(() => 401), password);
  }
});

anywhere(
  "a password file may be Latin-1 and end its line with CR; a space at its end is told",
  async (t, runtime) => {
    const filed = scratchFile("password", latin1("caf\xe9 \rsecond"));
    const server = await start(t, runtime, ["send", file, "--keep", "--user", "zoë", "--password-file", filed]);
    const status = async (login) => (await curl(["-H", `authorization: ${basic(login)}`, server.url])).status;
    assert.deepEqual([await status("zoë:café "), await status(latin1("zoë:café "))], [200, 200]);
    assert.deepEqual([await status(latin1("zoë:caf\xfc ")), await status("zoë:café")], [401, 401]);
    await server.stderr.until(/password begins or ends with a space/);
  },
);

it("a password on the command line that is not UTF-8 stops the command", async () => {
  const line = `${quoted([...NODE.command, "send", file, ...LOOPBACK])} --password "$(printf 'caf\\351')"`;
  const { status, stderr } = await run(["sh", "-c", `exec ${line}`]);
  assert.deepEqual([status, /not UTF-8/.test(stderr)], [2, true]);
});

it("tools and HTTP libraries get the bytes, whatever they claim to accept", async () => {
  const handler = send(new File(["bytes"], "a.txt"));
  const HTML = "text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8";
  const answer = async (agent, accept) =>
    await (await handler(new Request("http://localhost/", { headers: { "user-agent": agent, accept } }))).text();
  const acceptingHtml = [
    ...["wget2/1.99.1", "Wget/2.1.0", "aria2/1.36.0", "Java/21.0.2", "Python-urllib/3.11", "WWW-Mechanize/2.17"],
    ...["Mechanize/2.9.1 Ruby/3.2", "Mozilla/3.0 (compatible; Indy Library)", "Google-HTTP-Java-Client/1.43 (gzip)"],
  ];
  const acceptingAll = [
    ...["Go-http-client/1.1", "okhttp/4.12.0", "axios/1.7.2", "node", "Deno/2.1.4", "Bun/1.1.38", "Lavf/59.27.100"],
    ...["Dart/3.4 (dart:io)", "rclone/v1.66.0", "Microsoft BITS/7.8", "ansible-httpget", "Ruby", "GuzzleHttp/7"],
    ...["Boto3/1.34.0 md/Botocore#1.34.0", "Mozilla/4.0 (compatible; Win32; WinHttp.WinHttpRequest.5)"],
  ];
  for (const agent of acceptingHtml) assert.equal(await answer(agent, HTML), "bytes", agent);
  for (const agent of acceptingAll) assert.equal(await answer(agent, "*/*"), "bytes", agent);
  for (const agent of ["Lynx/2.9.0", "Google-PageRenderer", "Fetcher/1.0 (link preview)"]) {
    assert.match(await answer(agent, HTML), /<!doctype/i, agent);
  }
});

it("a refused origin is reported with both hosts, and with the flag where a proxy may be the cause", async () => {
  const events = [];
  const handler = receive(() => new WritableStream(), { onEvent: (event) => events.push(event) });
  const refusal = async (headers) =>
    await (await handler(new Request("http://127.0.0.1:8080/a", { method: "PUT", body: "x", headers }))).text();
  const proxied = await refusal({ origin: "http://files.example" });
  assert.match(proxied, /files\.example.*127\.0\.0\.1:8080.*--public-url/);
  assert.doesNotMatch(await refusal({ origin: "https://example.org", "sec-fetch-site": "cross-site" }), /--public-url/);
  assert.deepEqual(events.map(({ code }) => code), ["cross_origin", "cross_origin"]);
  assert.equal(`${events[0].message}\n`, proxied);
});
