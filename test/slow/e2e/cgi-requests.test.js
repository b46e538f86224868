import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { it } from "node:test";
import { begin, curl } from "../../support/clients.js";
import { noise, scratch, sha256 } from "../../support/data.js";
import { oneshot } from "../../support/dialects.js";
import { lacks } from "../../support/needs.js";
import { start } from "../../support/pipedrop.js";
import { run } from "../../support/processes.js";
import { anywhere, NODE } from "../../support/runtimes.js";

const CHUNKED = { "transfer-encoding": "chunked" };
const HEAD = 'printf "Content-Type: text/plain\\n\\n"';

async function environmentAt(url, args = []) {
  const { text } = await curl([...args, url]);
  return Object.fromEntries(text.split("\n").map((line) => line.split(/=(.*)/, 2)));
}

const loginIn = (env) => [env.AUTH_TYPE, env.REMOTE_USER, env.HTTP_AUTHORIZATION];
const basic = (text, encoding) => `Basic ${Buffer.from(text, encoding).toString("base64")}`;

anywhere("--strict-cgi starts a program only on a whole body, and gives its length", async (t, runtime) => {
  const cwd = scratch({ runs: "" });
  const script = `echo run >> runs; ${HEAD}; echo "$CONTENT_LENGTH|$HTTP_TRANSFER_ENCODING"
    head -c "$CONTENT_LENGTH" | sha256sum`;
  const flags = ["--strict-cgi", "--count", "2", "--max-size", "3MB", "--stall-timeout", "1s"];
  const server = await start(t, runtime, ["exec", ...flags, "--", "sh", "-c", script], { cwd });
  const { url } = server;

  const cut = await begin(t, "PUT", url, { ...CHUNKED, expect: "100-continue" }, "4\r\nhalf\r\n");
  await cut.received.until(/100 Continue/);
  cut.socket.destroy();
  assert.equal((await server.event("failed")).code, "disconnected");
  assert.equal(await (await begin(t, "PUT", url, CHUNKED, "4\r\nhalf\r\n")).status(), 408);
  assert.equal((await curl(["-T", "-", url], { input: noise(4e6) })).status, 413);
  assert.equal((await curl(["-X", "GET", "-d", "lost", url])).status, 400);
  const coded = await begin(t, "PUT", url, { "transfer-encoding": "gzip, chunked" }, "1\r\nx\r\n0\r\n\r\n");
  assert.match(String(await coded.status()), /^(501|400)$/);
  assert.equal(readFileSync(join(cwd, "runs"), "utf8"), "");

  for (const input of [noise(2_500_000), ""]) {
    assert.equal((await curl(["-T", "-", url], { input })).text, `${input.length}|\n${sha256(input)}  -\n`);
  }
  assert.equal(await server.exited, 0);
});

it("--cgi and oneshot -C answer a chunked body while it comes", async (t) => {
  const script = `${HEAD}; echo "$CONTENT_LENGTH|$HTTP_TRANSFER_ENCODING"; cat`;
  const servers = [start(t, NODE, ["exec", "--cgi", "--", "sh", "-c", script]), oneshot(t, NODE, ["-SC", script])];
  for (const { url } of await Promise.all(servers)) {
    const client = await begin(t, "PUT", url, CHUNKED, "4\r\none\n\r\n");
    await client.received.until(/\n\|chunked\n.*one\n/s);
    await client.write("4\r\ntwo\n\r\n0\r\n\r\n");
    await client.received.until(/two\n\r\n0\r\n\r\n$/);
  }
});

anywhere("an unchecked login names no user, and a path that climbs starts nothing", async (t, runtime) => {
  const server = await start(t, runtime, ["exec", "--count", "2", "--", "env"]);
  const climbing = ["x/..%2f..%2fetc", "x/%2e%2e/y", "x/.%2E", "%2e%2e%2f", "x%2f.", "..%5cx", "x%5c..%20%5cy"];
  for (const path of [...climbing, "a%00b", ".%00./x"]) {
    assert.equal((await curl(["--path-as-is", server.url + path])).status, 400, path);
  }
  assert.equal((await curl(["-I", `${server.url}..%2f`])).status, 400);
  assert.deepEqual(server.events("start"), []);

  const { PATH_INFO } = await environmentAt(`${server.url}.git/a..b/.../c%2fd%5ce/%252e%252e?/%2e%2e/`);
  assert.equal(PATH_INFO, "/.git/a..b/.../c/d\\e/%2e%2e");
  const env = await environmentAt(server.url, ["-u", "admin:anything", "-H", "proxy-authorization: Basic eDp5"]);
  assert.deepEqual(loginIn(env), [undefined, undefined, basic("admin:anything")]);
  assert.equal(env.HTTP_PROXY_AUTHORIZATION, undefined);
  assert.equal(await server.exited, 0);
});

anywhere("a checked login names its user, and the password goes no further", async (t, runtime) => {
  const { url } = await start(t, runtime, ["exec", "--keep", "--", "env"], { env: { PIPEDROP_PASSWORD: "se:same" } });
  for (const encoding of ["utf8", "latin1"]) {
    const env = await environmentAt(url, ["-H", `authorization: ${basic("Jürgen:se:same", encoding)}`]);
    assert.deepEqual(loginIn(env), ["Basic", "Jürgen", undefined]);
    assert.doesNotMatch(JSON.stringify(env), /se:same/);
  }
});

it("where only the name is checked, the password is left for the program", async (t) => {
  const { url } = await oneshot(t, NODE, ["-U", "ann", "-c", "env"]);
  assert.deepEqual(loginIn(await environmentAt(url, ["-u", "ann:hers"])), ["Basic", "ann", basic("ann:hers")]);
});

it("git http-backend takes a chunked push only from a client that has given the password", async (t) => {
  if (lacks(t, "git")) return;
  const cwd = scratch({ "work/data": noise(2e6) });
  const env = { GIT_CONFIG_GLOBAL: "/dev/null", GIT_TERMINAL_PROMPT: "0", no_proxy: "*" };
  const git = (...args) => run(["git", "-c", "user.name=a", "-c", "user.email=a@example.com", ...args], { cwd, env });
  await git("init", "--bare", "repo");
  await git("init", "work");
  await git("-C", "work", "add", ".");
  await git("-C", "work", "commit", "-m", "Add data");

  async function push(flags) {
    const backend = ["--env", `GIT_PROJECT_ROOT=${cwd}`, "--env", "GIT_HTTP_EXPORT_ALL=1", "--", "git", "http-backend"];
    const { url } = await start(t, NODE, ["exec", "--keep", "--strict-cgi", ...flags, ...backend]);
    const login = `http.extraHeader=Authorization: ${basic("admin:pw")}`;
    await git("-C", "work", "-c", login, "push", `${url}repo`, "HEAD:refs/heads/pushed");
    return (await git("-C", "repo", "show", "pushed:data")).bytes;
  }
  assert.equal((await push([])).length, 0);
  assert.equal(sha256(await push(["--password", "pw"])), sha256(noise(2e6)));
});
