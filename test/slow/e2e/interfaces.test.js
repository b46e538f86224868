// Everything here runs in network namespaces, so that nothing listens on a real network.
import assert from "node:assert/strict";
import { X509Certificate } from "node:crypto";
import { join } from "node:path";
import { it } from "node:test";
import { scratch, scratchFile } from "../../support/data.js";
import { cable, lacksNamespaces, namespace } from "../../support/namespace.js";
import { lacks } from "../../support/needs.js";
import { start } from "../../support/pipedrop.js";
import { launch, run } from "../../support/processes.js";
import { anywhere, everywhere, NODE, RUNTIMES } from "../../support/runtimes.js";
import { inTerminal, scan } from "../../support/terminal.js";

const WIFI = "192.168.177.101";
const IPV6 = "2001:db8:1234:5678:9abc:def0:1234:5678";
const file = scratchFile("a.txt", "hello");

/** A laptop with a VPN, containers and Wi-Fi, and a phone at the other end of each. */
function network(t) {
  const [laptop, phone] = [namespace(t), namespace(t)];
  cable([laptop, "tun0", "10.8.0.1"], [phone, "vpn", "10.8.0.2"]);
  cable([laptop, "docker0", "172.17.0.1"], [phone, "container", "172.17.0.2"]);
  cable([laptop, "wlan0", WIFI], [phone, "wlan0", "192.168.177.2"]);
  laptop.ip("address", "add", `${IPV6}/64`, "dev", "wlan0", "nodad");
  const fetch = (...args) => run([...phone.prefix, "curl", "-qsSgk", "--noproxy", "*", ...args]);
  return { ...laptop, fetch };
}

anywhere("--host takes an interface, and listens on its best address alone", async (t, runtime) => {
  if (lacksNamespaces(t)) return;
  const { prefix, ip, fetch } = network(t);
  const on = (name, ...flags) => start(t, runtime, ["send", file, ...flags], { prefix, listen: ["--host", name] });

  const vpn = await on("tun0", "--tls", "--mdns");
  const [address, localName, ...others] = vpn.listening.urls.map((url) => new URL(url).hostname);
  assert.deepEqual([address, others], ["10.8.0.1", []]);
  const names = `IP Address:10.8.0.1, DNS:localhost, DNS:${localName}`;
  assert.equal(new X509Certificate(vpn.listening.cert).subjectAltName, names);
  assert.match((await fetch(vpn.url.replace(address, WIFI))).stderr, /^curl: \(7\)/);
  assert.equal((await fetch(vpn.url)).stdout, "hello");

  assert.equal(new URL((await on("wlan0")).url).hostname, WIFI);
  ip("address", "del", `${WIFI}/24`, "dev", "wlan0");
  ip("address", "add", "169.254.3.4/16", "dev", "wlan0");
  assert.equal(new URL((await on("wlan0")).url).hostname, `[${IPV6}]`);
});

anywhere("an interface that no link can reach, or an unknown one, stops the command", async (t, runtime) => {
  if (lacksNamespaces(t)) return;
  const { prefix, ip } = network(t);
  ip("link", "set", "tun0", "down");
  ip("address", "flush", "dev", "docker0");
  ip("address", "add", "fe80::1/64", "dev", "docker0", "nodad");
  const cases = [
    ["tun0", /is down or has no address/],
    ["docker0", /only a link-local IPv6 address/],
    ["constructor", /no such host or interface; .*wlan0/],
  ];
  for (const [name, message] of cases) {
    const { status, stderr } = await run([...prefix, ...runtime.command, "send", file, "--host", name, "-t", "20s"]);
    assert.match(stderr, message);
    assert.equal(status, 1);
  }
});

it("an interface wins over a host of the same name", async (t) => {
  if (lacksNamespaces(t)) return;
  const laptop = namespace(t);
  cable([laptop, "localhost", WIFI], [namespace(t), "far", "192.168.177.2"]);
  const server = await start(t, NODE, ["send", file], { prefix: laptop.prefix, listen: ["--host", "localhost"] });
  assert.equal(new URL(server.url).hostname, WIFI);
});

/** Checks that a screen of 80×24 holds the link and its code, and gives that screen. */
async function assertScannable({ inSight, link }) {
  const screen = await inSight("-J");
  assert.ok(screen.split("\n").some((line) => line.trim() === link), screen);
  assert.equal(scan(await inSight("-e"), 0), link, screen);
  return screen;
}

everywhere(
  "at 80×24 the link and its code stay in sight, with every interface, TLS and notices",
  async (t, runtime) => {
    if (lacksNamespaces(t) || lacks(t, "tmux")) return;
    const { prefix, fetch } = network(t);
    const args = ["send", file, "--tls", "--password", "x", "--mdns"];
    const terminal = await inTerminal(t, runtime, args, { rows: 24, prefix, listen: [], typed: "$ typed" });
    const screen = await assertScannable(terminal);
    for (const part of ["$ typed", "--pinnedpubkey", "Log in", ".local", IPV6, "10.8.0.1", "172.17.0.1"]) {
      assert.ok(screen.includes(part), `${part} is not in:\n${screen}`);
    }
    const { stdout } = await fetch("-I", "-w", "%{certs}", terminal.link);
    const { fingerprint256 } = new X509Certificate(stdout.slice(stdout.indexOf("-----BEGIN")));
    assert.equal(screen.match(/([\dA-F]{2}:){7}[\dA-F]{2}/g).join(":"), fingerprint256);

    const wrong = new URL("/wrong", terminal.link).href;
    await fetch("-u", "a:wrong", wrong, wrong, terminal.link, terminal.link);
    await fetch("-u", "a:x", "-A", "Mozilla/5.0", terminal.link);
    await terminal.shows(/opened the page/);
    await assertScannable(terminal);
  },
);

it("they also do with long names, an IPv6 link, many addresses and a narrow screen", async (t) => {
  if (lacksNamespaces(t) || lacks(t, "tmux")) return;
  const { prefix, ip } = network(t);
  for (let n = 2; n < 30; n++) ip("address", "add", `172.17.${n}.1/24`, "dev", "docker0");
  const cases = [
    [["send", scratchFile("报告".repeat(40), ""), "--tls"], 80, /and \d+ more/],
    [["send", file, "--tls", "--user", "ann", "--password", "x", "--host", IPV6], 80, /fingerprint/],
    [["receive", scratch(), "--tls"], 50, /https/],
  ];
  for (const [args, columns, expected] of cases) {
    const terminal = await inTerminal(t, NODE, [...args, "-p", "0"], { columns, rows: 24, prefix, listen: [] });
    terminal.link = (await terminal.shows(/█/)).match(/^ *(http\S+)\n *█/m)[1];
    assert.match(await assertScannable(terminal), expected);
  }
});

it(
  "after 30 s without a connection a terminal suggests why, and nothing else does",
  { timeout: 180_000 },
  async (t) => {
    if (lacksNamespaces(t) || lacks(t, "tmux")) return;
    const { prefix, fetch } = network(t);
    const open = (runtime, ...listen) => inTerminal(t, runtime, ["send", file], { rows: 24, prefix, listen });
    // These start first, so that their 30 s are over before the others' are.
    const log = launch(t, [...prefix, ...NODE.command, "send", file, "-p", "0"]);
    await log.stderr.until(/curl/);
    const socket = await open(NODE, "--unix", join(scratch(), "socket"));
    const visited = await open(NODE, "-p", "0");
    await fetch("-I", visited.link);

    const local = await open(NODE, "--host", "lo", "-p", "0");
    const proxied = await open(NODE, "--public-url", "https://drop.example", "-p", "0");
    const lonely = await Promise.all(RUNTIMES.map((runtime) => open(runtime, "-p", "0")));
    for (const terminal of lonely) {
      await terminal.shows(/^Nobody has connected.*another network, guest Wi-Fi, a firewall/m, 90_000);
      await assertScannable(terminal);
    }
    await local.shows(/Nobody has connected.*only on this machine/);
    await proxied.shows(/Nobody has connected.*public URL/);
    for (const text of [log.stderr.text, await socket.screen(), await visited.screen()]) {
      assert.doesNotMatch(text, /Nobody/);
    }
  },
);
