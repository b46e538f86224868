// One address, which has the link but no token, pipelines, idles and abandons uploads. Others are served all the same.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { curl, head } from "../../support/clients.js";
import { eventually, scratch } from "../../support/data.js";
import { abandon, ask, hold, manifestOf, peakMemory, pipeline, times, TUS } from "../../support/loads.js";
import { start } from "../../support/pipedrop.js";
import { startRelay, startThrough } from "../../support/relay.js";
import { anywhere, everywhere } from "../../support/runtimes.js";
import { OPTIONS, scaled } from "./scale.js";

const MAX_MIB = { "http:": 150, "https:": 300 };
const MAX_TOTAL = 1_000_000;
const DESCRIPTORS = scaled(1024, 256);
const IDLE = scaled(2000, 300);
const ABANDONED = scaled(1100, 30);
const SILENT = scaled(200, 20);
const BEHIND_PROXY = scaled(400, 40);
const ROUNDS = scaled(2, 1);

const LIMITED = { prefix: ["prlimit", `--nofile=${DESCRIPTORS}`] };

function bytesIn(folder) {
  const stats = readdirSync(folder, { recursive: true }).map((name) => statSync(join(folder, name)));
  return stats.reduce((sum, each) => sum + (each.isFile() ? each.size : 0), 0);
}

/** `servers` are the processes to measure, the one that visitors reach first. */
async function withstands(t, url, inbox, servers) {
  const stored = {};
  const honest = async (name) => {
    const { status, error } = await curl(["-k", "--interface", "127.0.0.3", "-d", stored[name] = name, url + name]);
    assert.equal(status, 200, `${name}: ${error}`);
  };
  await honest("first");
  for (let round = 0; round < ROUNDS; round++) {
    const pipelining = await pipeline(t, url, 10, 20_000);
    await honest(`pipelined-${round}`);
    assert.deepEqual(new Set(await times(ABANDONED, () => abandon(t, url, 90_000), 4)), new Set([201]));
    await eventually(() => bytesIn(join(inbox, ".pipedrop")) <= MAX_TOTAL + 10_000);
    const offer = () => ask(t, "POST", `${url}.tus/manifest`, TUS, manifestOf(1000));
    assert.deepEqual(new Set(await times(scaled(60, 5), offer, 4)), new Set([200]));
    await honest(`abandoned-${round}`);
    const begun = Buffer.from(head("PUT", `${url}silent`, { "content-length": 1000 }) + "x");
    const silent = await hold(t, url, SILENT, begun);
    const idle = await hold(t, url, IDLE, "", { handshake: false });
    await honest(`idle-${round}`);
    // Many honest clients that come from one address, while the greedy one still has all that it could get.
    const behindProxy = await times(BEHIND_PROXY, (index) => {
      const name = `proxied-${round}-${index}`;
      return ask(t, "PUT", url + name, {}, stored[name] = name, { from: "127.0.0.4" });
    }, BEHIND_PROXY / 2);
    assert.deepEqual(behindProxy.filter((status) => status !== 200 && status !== 201), []);
    for (const { socket } of [...pipelining, ...silent, ...idle]) socket.destroy();
  }
  const visible = readdirSync(inbox).filter((name) => !name.startsWith("."));
  assert.deepEqual(Object.fromEntries(visible.map((name) => [name, readFileSync(join(inbox, name), "utf8")])), stored);
  assert.match(servers[0].stderr.text + servers[0].stdout.text, /Too many connections; closing some from 127\.0\.0\.2/);
  const peaks = servers.map(({ pid }) => peakMemory(pid));
  t.diagnostic(`peak memory: ${peaks.join(" and ")} MiB`);
  assert.ok(Math.max(...peaks) < MAX_MIB[new URL(url).protocol], `${peaks} MiB`);
}

const receiving = (inbox) => ["receive", inbox, "--keep", "--max-total", String(MAX_TOTAL)];

for (const tls of [[], ...scaled([["--tls"]], [])]) {
  everywhere(
    `a greedy address neither fills nor blocks ${["receive --keep", ...tls].join(" ")}`,
    async (t, runtime) => {
      const inbox = scratch();
      const server = await start(t, runtime, [...receiving(inbox), ...tls], LIMITED);
      await withstands(t, server.url, inbox, [server]);
    },
    OPTIONS,
  );

  anywhere(`a greedy address neither fills nor blocks ${["a relay", ...tls].join(" with ")}`, async (t, runtime) => {
    const inbox = scratch();
    const relay = await startRelay(t, runtime, tls, LIMITED);
    const pin = tls.length > 0 ? ["--fingerprint", relay.listening.fingerprint] : [];
    const server = await startThrough(t, runtime, relay, [...receiving(inbox), ...pin]);
    await withstands(t, server.url, inbox, [relay, server]);
  }, OPTIONS);
}
