import assert from "node:assert/strict";
import { X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { curl } from "../support/clients.js";
import { start } from "../support/pipedrop.js";
import { launch, run } from "../support/processes.js";
import { startRelay, startThrough, TOKEN } from "../support/relay.js";
import { NODE, RUNTIMES } from "../support/runtimes.js";
import { GIB, MIB } from "../support/sizes.js";
import { cargo, WAYS } from "./cargo.js";
import { alternate, cpuSeconds, medians, peakMemory, print, timed } from "./measure.js";
import { magicWormhole, pipingServer, WORMHOLE_NEEDS } from "./relay-peers.js";

/** Where the time is spent waiting, a part of a GiB shows as much. */
const SHORT = 256 * MIB;
const STALL_SECONDS = 2;
const TUNNELS = 1000;
/** Milliseconds. */
const IDLE_FOR = 2000;
const ROUND_TRIP = 50;

/** Reads fast, so that the windows open wide, and stops halfway for a while. Prints the hash. */
const STALLING_READER = `import sys, time, hashlib
hash, count = hashlib.sha256(), 0
while block := sys.stdin.buffer.read(1 << 20):
    hash.update(block)
    count += len(block)
    if count == ${SHORT / 2}: time.sleep(${STALL_SECONDS})
print(hash.hexdigest())`;

const script = (name) => [...NODE.argv, fileURLToPath(new URL(name, import.meta.url))];
const loopback = (port) => `http://127.0.0.1:${port}/`;

async function certificateIn(dir) {
  const [cert, key] = [join(dir, "cert.pem"), join(dir, "key.pem")];
  const request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=relay -addext subjectAltName=IP:127.0.0.1";
  const { status, stderr } = await run(["openssl", ...request.split(" "), "-out", cert, "-keyout", key]);
  assert.equal(status, 0, stderr);
  return { cert, key, fingerprint: new X509Certificate(readFileSync(cert)).fingerprint256 };
}

/** Adds to the figures that `work` gives what each of some named, running processes has used. */
async function withCosts(processes, work) {
  const before = Object.values(processes).map(({ pid }) => cpuSeconds(pid));
  const figures = await work();
  for (const [index, [name, { pid }]] of Object.entries(processes).entries()) {
    figures[`${name}Cpu`] = cpuSeconds(pid) - before[index];
    figures[`${name}Peak`] = peakMemory(pid);
  }
  return figures;
}

export async function relaySpeed(bench) {
  const { file, copy, check, commands, curlArgs } = cargo(bench, GIB);
  const certificate = await certificateIn(bench.dir);
  const work = {};

  /** As in the other suites, a download is stored and checked only in the round that warms up. */
  function add(way, name, processes, move) {
    let checked = false;
    work[`${way} ${name}`] = async () => {
      const stores = way === "upload" || !checked;
      const figures = await withCosts(processes, async () => ({ seconds: await move(stores ? copy : "/dev/null") }));
      if (stores) await check();
      checked = true;
      return figures;
    };
  }

  async function addOurs(way, name, runtime, tls) {
    const relay = await startRelay(bench, runtime, tls ? ["--tls-cert", tls.cert, "--tls-key", tls.key] : []);
    const pin = tls ? ["--fingerprint", tls.fingerprint] : [];
    const command = await startThrough(bench, runtime, relay, [...commands[way], ...pin]);
    const args = [...tls ? ["--cacert", tls.cert] : [], ...curlArgs(way, command.url)];
    add(way, name, { relay, command }, (output) => way === "upload" ? timed(args) : timed(args, output));
  }

  async function addPiping(way, name, tls) {
    const relay = await pipingServer(bench, tls);
    add(way, name, { relay }, (output) => relay.move(file, output));
  }

  for (const way of WAYS) {
    await addPiping(way, "piping-server");
    for (const runtime of RUNTIMES) await addOurs(way, runtime.name, runtime);
    await addPiping(way, "piping-server, TLS", certificate);
    await addOurs(way, `${NODE.name}, TLS`, NODE, certificate);
  }
  const wormhole = await magicWormhole(bench);
  if (wormhole) {
    work["upload magic-wormhole"] = async () => {
      const figures = await withCosts({ relay: wormhole }, async () => {
        const { receiver } = await wormhole.move(file, copy);
        return { seconds: receiver.seconds, commandCpu: receiver.cpu, commandPeak: receiver.peak };
      });
      await check();
      return figures;
    };
  }

  const results = await alternate(bench.runs, work, medians);
  for (const way of WAYS) {
    const rows = Object.entries(results).filter(([key]) => key.startsWith(way)).map(([key, figures]) => {
      const { seconds, relayCpu, relayPeak, commandCpu, commandPeak } = figures;
      const piping = results[`${way} piping-server${key.endsWith("TLS") ? ", TLS" : ""}`];
      return [
        key.slice(way.length + 1),
        seconds,
        seconds / piping.seconds,
        relayCpu,
        commandCpu,
        relayPeak,
        commandPeak,
      ];
    });
    const costs = ["relay, CPU s", "command, CPU s", "relay, peak MiB", "command, peak MiB"];
    print(`1 GiB ${way} through a relay`, ["relay", "seconds", "time ÷ piping-server's", ...costs], rows);
  }
  if (!wormhole) console.log(`\nThe row of magic-wormhole needs ${WORMHOLE_NEEDS}`);
}

export async function relayStalls(bench) {
  const { file, hash, commands } = cargo(bench, SHORT);
  const reader = ["python3", "-c", STALLING_READER];
  const stalls = [
    [commands.download, (url) => run(["sh", "-c", 'curl -qfsS --noproxy "*" "$0" | "$@"', url, ...reader])],
    [
      ["receive", "--keep", "--reply", "--", ...reader],
      (url) => run(["curl", "-qfsS", "--noproxy", "*", "-T", file, url]),
    ],
  ];
  const rows = [];
  for (const runtime of RUNTIMES) {
    const row = [runtime.name];
    for (const [args, visit] of stalls) {
      const relay = await startRelay(bench, runtime);
      const command = await startThrough(bench, runtime, relay, args);
      const { stdout, stderr } = await visit(command.url);
      assert.equal(stdout.trim(), hash, stderr);
      row.push(peakMemory(relay.pid), peakMemory(command.pid));
    }
    rows.push(row);
  }
  print(
    `Peak MiB where the reader of ${SHORT / MIB} MiB stalls for ${STALL_SECONDS} s halfway, one run each`,
    ["runtime", "visitor stalls: relay", "command", "sink stalls: relay", "command"],
    rows,
  );
}

export async function idleTunnels(bench) {
  const rows = [];
  for (const runtime of RUNTIMES) {
    const relay = await startRelay(bench, runtime);
    const empty = peakMemory(relay.pid);
    const commands = launch(bench, [...script("idle-tunnels.js"), relay.url, TOKEN, String(TUNNELS)]);
    const [line] = await commands.stdout.until(/.*\n/);
    await setTimeout(IDLE_FOR);
    const idle = peakMemory(relay.pid);
    const links = JSON.parse(line);
    assert.equal((await curl(links)).text, [...links.keys()].join(""));
    assert.deepEqual([relay.events("opened").length, relay.events("closed")], [TUNNELS, []]);
    rows.push([runtime.name, empty, idle, peakMemory(relay.pid)]);
    commands.kill("SIGKILL");
    relay.kill("SIGKILL");
  }
  print("Peak MiB of a relay, one run each", ["runtime", "no tunnel", "1,000 idle", "after a request to each"], rows);
}

export async function relayDistance(bench) {
  const { copy, check, commands, curlArgs } = cargo(bench, SHORT);

  async function distant(port) {
    const { stdout } = launch(bench, [...script("delaying-proxy.js"), String(port), String(ROUND_TRIP / 2)]);
    return loopback((await stdout.until(/(\d+)\n/))[1]);
  }

  /** MiB/s of a link's path at another origin. */
  async function speed(way, link, origin) {
    const args = curlArgs(way, new URL(new URL(link).pathname, origin).href);
    const seconds = await (way === "upload" ? timed(args) : timed(args, copy));
    await check();
    return Math.round(SHORT / MIB / seconds);
  }

  const ceiling = ["the delaying proxy, with no relay"];
  for (const way of WAYS) {
    const { url, port } = await start(bench, NODE, commands[way]);
    ceiling.push(await speed(way, url, await distant(port)));
  }
  const rows = [ceiling];
  for (const runtime of RUNTIMES) {
    const relay = await startRelay(bench, runtime);
    const url = await distant(relay.port);
    const row = [runtime.name];
    for (const way of WAYS) {
      const command = await startThrough(bench, runtime, { url }, commands[way]);
      row.push(await speed(way, command.url, relay.url));
    }
    rows.push(row);
  }
  print(
    `MiB/s for ${SHORT / MIB} MiB, with a round trip of ${ROUND_TRIP} ms between command and relay, one run each`,
    ["runtime", ...WAYS],
    rows,
  );
}
