// The pages for refusals and for plain forms, and the address at which a page tries again.
import assert from "node:assert/strict";
import { it } from "node:test";
import { once, receive, redirect, send, TransferError } from "../../mod.ts";
import { problemView } from "../../src/pages/browser/problem-states.ts";
import { receiptPage } from "../../src/pages/mod.ts";
import { recoveringPage } from "../../src/pages/recovering-page.ts";
import { retryOf } from "../../src/pages/retry.ts";
import { refusal, refusalReply, replyToVisitor } from "../../src/relay/refusals.ts";

const NOW = 1_800_000_000;
const LINK = "http://relay.test/link/";
const BROWSER = { "user-agent": "Mozilla/5.0", "accept": "text/html" };
const NAVIGATION = { ...BROWSER, "upgrade-insecure-requests": "1" };
const PASSING = ["away", "unknown", "busy"];
const FINAL = ["spent", "failed", "malformed", "oversized", "scope", "upgrade"];

const stopClock = (t) => t.mock.method(Date, "now", () => NOW * 1000);
const marked = (age) => `?pipedrop-retry=${NOW - age}`;
const refreshIn = (text) => /http-equiv="refresh" content="([^"]*)"/.exec(text)?.[1];

function refused(kind, { method = "GET", search = "", headers = BROWSER } = {}) {
  return replyToVisitor(refusal(kind), { method, url: LINK + search, headers: new Headers(headers) });
}

it("a problem's page either is trying or has a button, and only its end blames the link", () => {
  for (const phase of ["paused", "trying", "offline", "gone"]) {
    const { state, status, buttons = [] } = problemView(phase, "The end");
    assert.equal(state === "offline", buttons.length === 0, phase);
    assert.equal(status === "The end", phase === "gone", phase);
  }
  assert.match(problemView("offline", "").status, /You are offline/);
});

it("a relay gives a browser a page, and a tool its line, with one status", async () => {
  for (const kind of [...PASSING, ...FINAL]) {
    const line = refusalReply(refusal(kind));
    for (const headers of [{ accept: "*/*" }, { ...NAVIGATION, "user-agent": "Wget/1.21" }]) {
      assert.deepEqual(await refused(kind, { headers }), line);
    }
    const { status, headers, content } = await refused(kind);
    assert.equal(status, line.status);
    for (const name of ["pipedrop-relay", "retry-after", "cache-control"]) {
      assert.equal(headers[name], line.headers[name]);
    }
    assert.deepEqual([headers["content-type"], headers.refresh], ["text/html; charset=utf-8", undefined]);
    assert.equal(Number(headers["content-length"]), Buffer.byteLength(content));
    assert.equal(content.includes("<script"), PASSING.includes(kind), kind);
  }
});

it("the page for a POST never loads anything by itself, and leaves open whether it arrived", async () => {
  for (const kind of ["away", "unknown", "spent", "failed", "busy"]) {
    const { status, headers, content } = await refused(kind, { method: "POST", headers: NAVIGATION });
    assert.deepEqual([status, headers.refresh], [refusal(kind).status, undefined]);
    assert.doesNotMatch(content, /<script|<form|refresh/);
    assert.equal(content.includes("may not have arrived"), kind !== "busy");
  }
});

it("without a script a page refreshes three times, ever more slowly, and then says why it has stopped", async (t) => {
  stopClock(t);
  const first = await refused("unknown", { headers: NAVIGATION });
  assert.deepEqual([first.status, first.headers.location], [303, marked(0)]);
  const delays = [];
  for (let age = 0;; age += delays.at(-1)) {
    const { content } = await refused("unknown", { search: marked(age), headers: NAVIGATION });
    assert.equal(/role="status">It may be mistyped/.test(content), !refreshIn(content));
    if (!refreshIn(content)) break;
    assert.ok(delays.push(Number(refreshIn(content))) < 10);
  }
  assert.deepEqual(delays, [5, 10, 20]);
});

it("a retry keeps the visitor's query, drops a button's, and starts over at a later outage", async (t) => {
  stopClock(t);
  const retry = (search) => retryOf(new URL(LINK + search));
  assert.deepEqual(retry("?a%20b&pipedrop-proceed=1"), { search: `?a%20b&pipedrop-retry=${NOW}`, age: 0 });
  assert.deepEqual(retry(marked(12)), { search: marked(12), age: 12 });
  const pressed = `${marked(12)}&pipedrop-proceed=1`;
  for (const search of [pressed, marked(600), marked(-600), "?pipedrop-retry=x", "?pipedrop-retry"]) {
    assert.deepEqual(retry(search), { search: marked(0), age: 0 });
  }
  const { content } = await refused("away", { search: pressed, headers: NAVIGATION });
  assert.equal(refreshIn(content), `5;url=${marked(0)}`);
});

it("a direct link that is busy tries again when it is told to, but by no refresh that would lose a key", async (t) => {
  stopClock(t);
  const busy = { status: 429, code: "busy", message: "Busy", headers: { "retry-after": "30" } };
  const gate = { spent: () => false, enter: () => Promise.reject(new TransferError(429, "busy", "Busy", busy)) };
  const handler = send(new File(["1"], "a"), { gate, pageForGet: recoveringPage });
  const reply = await handler(new Request(`${LINK}a`, { headers: BROWSER }));
  assert.deepEqual([reply.status, refreshIn(await reply.text())], [429, `30;url=${marked(0)}`]);
  assert.equal(refreshIn(await (await recoveringPage(busy, new URL(LINK), true)).text()), undefined);
});

it("a page's retry spends no link", async () => {
  const file = new File(["content"], "a.txt");
  for (
    const [path, handlerOf] of [
      ["a.txt", (gate) => send(file, { gate })],
      ["", (gate) => send(file, { gate, inline: true, allowBots: true })],
      ["", (gate) => redirect("http://elsewhere.test/", { gate })],
    ]
  ) {
    const reply = await handlerOf(once())(new Request(LINK + path + marked(0), { headers: BROWSER }));
    assert.deepEqual([reply.status, reply.headers.get("content-type")], [200, "text/html; charset=utf-8"]);
  }
});

it("a tool that is given the address of a page's retry gets the file", async () => {
  for (const agent of ["pipedrop/1.0", "node", "Go-http-client/1.1", "curl/8.5.0"]) {
    const request = new Request(LINK + marked(0), { headers: { "user-agent": agent } });
    assert.equal(await (await send(new File(["content"], "a.txt"))(request)).text(), "content", agent);
  }
});

it("a wrong login is told which part may be anything", async () => {
  for (
    const [login, words] of [
      [{ password: "p" }, "needs the right password; any user name will do"],
      [{ user: "u" }, "needs the right user name; any password will do"],
      [{ user: "u", password: "p" }, "needs the right user name and password"],
    ]
  ) {
    for (const headers of [BROWSER, {}, { accept: "application/json" }]) {
      const request = new Request(LINK, { headers: { ...headers, authorization: `Basic ${btoa("x:y")}` } });
      const reply = await receive(() => new WritableStream(), login)(request);
      assert.deepEqual([reply.status, (await reply.text()).includes(words)], [401, true], words);
    }
  }
});

it("a receipt names what was not saved first, and then does not say Sent", async () => {
  const files = Array.from({ length: 600 }, (_, index) => ({ name: `stored-${index}`, size: 1 }));
  const mainOf = async (skipped) => (await (await receiptPage({ files, skipped })).text()).split("<main>")[1];
  assert.match(await mainOf([]), /badge good[^]*<h1>Sent</);
  const main = await mainOf(["refused"]);
  assert.doesNotMatch(main, /badge good|Sent|close this page/);
  assert.match(main, /Not everything was saved[^]*refused[^]*stored-0/);
});
