// The relay command, and how a link through it begins, pauses and ends.
import assert from "node:assert/strict";
import { it } from "node:test";
import { begin, curl } from "../../support/clients.js";
import { noise, scratchFile, sha256 } from "../../support/data.js";
import { LOOPBACK, pipedrop } from "../../support/pipedrop.js";
import { launch } from "../../support/processes.js";
import { startRelay, startThrough, TOKEN, WITH_TOKEN } from "../../support/relay.js";
import { everywhere, NODE } from "../../support/runtimes.js";
import { freePort } from "../../support/sockets.js";

const MiB = 1024 * 1024;

async function refusalAt(url) {
  const { status, headers } = await curl([url]);
  return [status, headers["pipedrop-relay"], "retry-after" in headers];
}

everywhere("a relay without a token makes one up, and prints a line that works", async (t, runtime) => {
  const relay = launch(t, [...runtime.command, "relay", ...LOOPBACK]);
  const [, token, url] = await relay.stderr.until(/PIPEDROP_RELAY_TOKEN=(\w{26}) pipedrop send FILE --relay (\S+)\n/);
  const env = { PIPEDROP_RELAY_TOKEN: token };
  const server = await startThrough(t, runtime, { url }, ["send", scratchFile("a.txt", "across")], { env });
  assert.match(server.url, new RegExp(`^${url}\\w{13}/$`));
  assert.deepEqual(server.listening.urls, [server.url]);
  assert.equal((await curl([`${server.url.toUpperCase().slice(0, -1)})`])).text, "across");
  assert.equal(await server.exited, 0);
  await relay.stderr.until(/Tunnel 1 opened by 127\.0\.0\.1\nTunnel 1 closed: the link is spent\n/);
  assert.deepEqual(await refusalAt(server.url), [410, "spent", false]);
});

everywhere("a link outlives its relay, and with --path its command", async (t, runtime) => {
  const relay = await startRelay(t, runtime);
  const restart = (env) => startRelay(t, runtime, [], { listen: ["--host", "127.0.0.1", "-p", relay.port], env });
  const args = ["send", "--keep", "--path", "Mine/deep", scratchFile("a.txt", "text")];
  const first = await startThrough(t, runtime, relay, args);
  const link = `${relay.url}Mine/deep/`;
  assert.equal(first.url, link);
  await assert.rejects(startThrough(t, runtime, relay, args), /: another command holds this path\n$/);

  relay.kill("SIGKILL");
  await first.stderr.until(/Cannot reach the relay: .*; trying again\n/);
  const again = await restart();
  await again.event("opened");
  assert.equal((await curl([link])).text, "text");

  first.kill("SIGKILL");
  await again.event("closed");
  assert.deepEqual(await refusalAt(link), [503, "away", true]);
  const second = await startThrough(t, runtime, relay, args);
  assert.equal((await curl([link])).text, "text");
  second.kill("SIGINT");
  assert.equal(await second.exited, 130);
  await again.event("closed", 2);
  assert.deepEqual(await refusalAt(link), [404, "unknown", true]);

  const third = await startThrough(t, runtime, relay, args);
  again.kill("SIGTERM");
  await again.exited;
  await restart({ PIPEDROP_RELAY_TOKEN: "another-long-enough-token" });
  assert.equal(await third.exited, 1);
  assert.match(third.stderr.text, /Cannot use the relay at \S+: the token is wrong\n$/);
});

it("a command that has gone silent loses its path to another, and ends when it wakes", async (t) => {
  const relay = await startRelay(t, NODE);
  const send = (text) => startThrough(t, NODE, relay, ["send", "--keep", "--path", "p", scratchFile("a.txt", text)]);
  const asleep = await send("old");
  asleep.kill("SIGSTOP");
  await send("new");
  asleep.kill("SIGCONT");
  assert.equal(await asleep.exited, 1);
  assert.equal((await curl([asleep.url])).text, "new");
});

everywhere("visitors who read nothing hold up no other, also once they have all the buffer", async (t, runtime) => {
  const relay = await startRelay(t, runtime, ["--max-buffer", "256KiB"]);
  const content = noise(24 * MiB);
  const server = await startThrough(t, runtime, relay, ["send", "--keep", scratchFile("a.bin", content)]);
  for (let count = 1; count <= 12; count++) {
    await begin(t, "GET", server.url, {}, "", { paused: true });
    await server.event("start", count);
  }
  assert.equal(sha256((await curl([server.url])).body), sha256(content));
  await server.event("done");
  assert.deepEqual([server.events("done").length, server.events("failed").length], [1, 0]);
});

it("what cannot work with a relay is refused in one line, before a link is shown", async (t) => {
  const { url } = await startRelay(t, NODE);
  const nobody = `http://127.0.0.1:${await freePort(t)}`;
  const cases = [
    [["--relay", url], { PIPEDROP_RELAY_TOKEN: undefined }, 2, /needs its token/],
    [["--relay", url], { PIPEDROP_RELAY_TOKEN: " " }, 2, /token is empty/],
    [["--relay", url], { PIPEDROP_RELAY_TOKEN: "wrong ✓" }, 1, /the token is wrong/],
    [["--relay", ""], {}, 2, /--relay needs an http or https URL/],
    [[], { PIPEDROP_RELAY: "relay.example.com" }, 2, /PIPEDROP_RELAY needs an http or https URL/],
    [["--relay", nobody], {}, 1, /the connection was refused/],
    [["--relay", `${url}below/`], {}, 1, /not at that path/],
    [["--relay", url, "--path", "/"], {}, 2, /--path must begin with a name/],
    [["--relay", url, "--tls"], {}, 2, /TLS is for a listener here/],
    [["--relay", url, "--inetd"], {}, 2, /--relay.*--inetd/],
    [["--relay", url, "--fingerprint", "ab".repeat(32)], {}, 2, /begins with https/],
    [["--token-file", scratchFile("token", TOKEN)], {}, 2, /--token-file needs --relay/],
  ];
  await Promise.all(cases.map(async ([flags, env, status, message]) => {
    const result = await pipedrop(NODE, ["redirect", "example.com", ...flags], { env: { ...WITH_TOKEN, ...env } });
    assert.match(result.stderr, message);
    assert.match(result.stderr, /^pipedrop: .*\n$/);
    assert.equal(result.status, status, result.stderr);
  }));
});

it("a program that takes uploads is not given the token", async (t) => {
  const relay = await startRelay(t, NODE);
  const server = await startThrough(t, NODE, relay, ["receive", "--reply", "--", "sh", "-c", "cat; env"]);
  const { text } = await curl(["--data-binary", "x", server.url]);
  assert.match(text, /PATH=/);
  assert.doesNotMatch(text, new RegExp(TOKEN));
});
