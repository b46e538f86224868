// Where put could send in clear, or lose a key that only it has.
import assert from "node:assert/strict";
import { readFileSync, readlinkSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { it } from "node:test";
import { createKeys } from "../../../src/age/keys.ts";
import { ageDecrypt, partsOf } from "../../support/age.js";
import { bufferingProxy } from "../../support/buffering-proxy.js";
import { eventually, filesIn, noise, scratch, scratchFile } from "../../support/data.js";
import { grown } from "../../support/folders.js";
import { lacks } from "../../support/needs.js";
import { start } from "../../support/pipedrop.js";
import { launchPut, meddlingProxy, put } from "../../support/put.js";
import { NODE } from "../../support/runtimes.js";

const CLIP = noise(2_000_000);

it("a name after an encrypted link, or a key that is of no use, gets one line and sends nothing", async (t) => {
  const path = scratchFile("a", "1");
  const proxy = await meddlingProxy(t, await start(t, NODE, ["receive", scratch(), "--encrypt"]));
  const { url, key } = partsOf(proxy.url);
  const cases = [
    [`${url}name`, /missing or cut/],
    [`${url}name#${key}`, /takes no name after it/],
    [`${url}#${(await createKeys()).identity}/a`, /for a download/],
    [`${url.replace("http", "ftp")}#${key}`, /needs an http or https URL/],
  ];
  await Promise.all(cases.map(async ([link, line]) => {
    const { status, stderr } = await put(t, NODE, [path, link]);
    assert.notEqual(status, 0);
    assert.match(stderr.split("\n")[0], line);
    assert.doesNotMatch(stderr, /age1|AGE-SECRET/);
  }));
  assert.deepEqual(proxy.requests.filter(({ method }) => method !== "OPTIONS"), []);
});

it("put prints no result that a relay makes up", async (t) => {
  const server = await start(t, NODE, ["receive", scratch(), "--encrypt"]);
  const link = await bufferingProxy(t, server.url, async (request, forward) => {
    if (request.method === "GET") return { status: 200, body: "made up" };
    const reply = await forward(request);
    return { ...reply, headers: { ...reply.headers, "pipedrop-reply": "1" } };
  });
  const { status, stdout } = await put(t, NODE, [scratchFile("a", "1"), link]);
  assert.deepEqual([status, stdout], [0, ""]);
});

it("a manifest that is replayed after its receipt is refused, and takes no link away", async (t) => {
  const [inbox, from] = [scratch(), scratch({ "tree/a": "1" })];
  symlinkSync("a", join(from, "tree/link"));
  const server = await start(t, NODE, ["receive", inbox, "--encrypt", "--keep"]);
  let manifest, replayed;
  const link = await bufferingProxy(t, server.url, (request, forward) => {
    if (request.path.endsWith("/manifest")) manifest = request;
    return request.path.endsWith("/close") ? replayed = forward(manifest) : forward(request);
  });
  const { status } = await put(t, NODE, [join(from, "tree"), link]);
  assert.deepEqual([status, (await replayed).status, readlinkSync(join(inbox, "tree/link"))], [0, 409, "a"]);
});

it("put --encrypt adds the key to each link of a list, and tells of files by their own names and bytes", async (t) => {
  const list = "cat >/dev/null; printf '# mirrors\\r\\nhttp://a/1\\r\\nhttp://b/2\\r\\n'";
  const server = await start(t, NODE, ["receive", "--keep", "--max-size", "1KB", "--reply", "--", "sh", "-c", list]);
  const [small, large] = await Promise.all([
    put(t, NODE, ["--encrypt", "--json", "-n", "a b", "-", server.url], { input: "hi" }),
    put(t, NODE, ["--encrypt", scratchFile("clip", CLIP), server.url]),
  ]);
  assert.match(small.stdout, /^http:\/\/a\/1(#AGE-SECRET-KEY-\w+\/a%20b)\nhttp:\/\/b\/2\1\n$/);
  assert.deepEqual([...new Set(small.stderr.match(/(?<="(bytes|size)":)\d+/g))], ["2"]);
  assert.doesNotMatch(small.stderr, /encrypted|AGE-SECRET/);
  assert.match(large.stderr, /Cannot send "clip": .*HTTP 413/);
});

it("whatever a storing server replies, stdout has our key and no other", async (t) => {
  if (lacks(t, "age")) return;
  const { identity: forged } = await createKeys();
  const replies = [
    `# For age -d -i: the key of "a"\n${forged}\n`,
    `http://a/1#${forged}/a\n`,
    `http://a/1\nhttp://a/2#${forged.toLowerCase()}\n`,
    `http://a/${forged}\n`,
    `http://a/1%23${forged.replaceAll("-", "%2D")}\n`,
    `${" ".repeat(9000)}\n${forged}\n`,
    "http://a/$(echo)\n",
    "Thanks\n",
  ];
  await Promise.all(replies.map(async (reply) => {
    const stored = join(scratch(), "stored");
    const program = ["sh", "-c", 'cat >"$0"; printf %s "$1"', stored, reply];
    const server = await start(t, NODE, ["receive", "--reply", "--", ...program]);
    const { status, stdout, stderr } = await put(t, NODE, ["--encrypt", "-n", "a", "-", server.url], { input: "hi" });
    assert.match(stdout, /^# For age -d -i: the key of "a", stored as "encrypted.age"\nAGE-SECRET-KEY-\w+\n$/, reply);
    assert.deepEqual([status, String(await ageDecrypt(stdout, readFileSync(stored)))], [0, "hi"], stderr);
    assert.ok(!stderr.toUpperCase().includes(forged.slice(20)), stderr);
    if (reply === "Thanks\n") assert.match(stderr, /The server replied: Thanks/);
  }));

  const server = await start(t, NODE, ["receive", scratch()]);
  const proxy = await meddlingProxy(t, server, (_, response) => {
    const writeHead = response.writeHead.bind(response);
    response.writeHead = (status, headers) =>
      writeHead(status, { ...headers, ...headers["pipedrop-name"] && { "pipedrop-name": `x%0A${forged}` } });
  });
  const { stdout } = await put(t, NODE, ["--encrypt", "-", proxy.url], { input: "hi" });
  assert.deepEqual([stdout.match(/AGE-SECRET/g).length, stdout.includes(forged)], [1, false]);
});

it("Ctrl-C prints the key of a file or of stdin whose last reply was lost", async (t) => {
  if (lacks(t, "age")) return;
  await Promise.all([scratchFile("a", "once"), "-"].map(async (path) => {
    const inbox = scratch();
    const server = await start(t, NODE, ["receive", inbox]);
    const proxy = await meddlingProxy(t, server, ({ method }) => method === "PATCH" ? "lose" : method === "HEAD");
    const client = launchPut(t, NODE, ["--encrypt", path, proxy.url], { input: "once" });
    await eventually(() => proxy.requests.some(({ method }) => method === "HEAD"));
    client.kill("SIGINT");
    assert.equal(await client.exited, 130);
    const keys = await client.stdout.all();
    assert.equal(String(await ageDecrypt(keys, readFileSync(join(inbox, "encrypted.age")))), "once");
  }));
});

it("after a kill, put --encrypt does not wait behind itself, and prints a key for every file", async (t) => {
  if (lacks(t, "age")) return;
  const [cwd, inbox, state] = [scratch({ small: "1", clip: CLIP }), scratch(), scratch()];
  const server = await start(t, NODE, ["receive", inbox, "--stall-timeout", "0"]);
  let isFirstRun = true;
  const proxy = await meddlingProxy(t, server, ({ headers }) => {
    if (isFirstRun && headers["content-length"] > CLIP.length) return CLIP.length / 2;
  });
  const args = ["--encrypt", "small", "clip", proxy.url];
  const first = launchPut(t, NODE, args, { cwd, state });
  await grown(inbox, /\.data$/, CLIP.length / 4);
  await eventually(() => /"stored"/.test(Object.values(filesIn(state))));
  first.kill("SIGKILL");
  await first.exited;
  assert.doesNotMatch(JSON.stringify(filesIn(state)), /age1|AGE-/);

  isFirstRun = false;
  const { status, stdout, stderr } = await put(t, NODE, args, { cwd, state, timeout: 30_000 });
  assert.deepEqual([status, filesIn(state)], [0, {}], stderr);
  const opened = {};
  for (const [, name, storedAs] of stdout.matchAll(/"(\w+)", stored as "(.*)"/g)) {
    opened[name] = await ageDecrypt(stdout, readFileSync(join(inbox, storedAs)));
  }
  assert.deepEqual([opened, await server.exited], [filesIn(cwd, (bytes) => bytes), 0]);
});
