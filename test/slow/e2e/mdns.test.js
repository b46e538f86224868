// Everything here runs in network namespaces, so that nothing is announced on a real network.
import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { scratchFile } from "../../support/data.js";
import { oneshot } from "../../support/dialects.js";
import { cable, lacksNamespaces, namespace } from "../../support/namespace.js";
import { start } from "../../support/pipedrop.js";
import { launch, run } from "../../support/processes.js";
import { anywhere, everywhere, NODE } from "../../support/runtimes.js";

const BROWSER = fileURLToPath(new URL("../../support/mdns-browser.js", import.meta.url));
const LAPTOP = "192.168.77.1";
const PHONE = "192.168.77.2";
const file = scratchFile("a.txt", "hello");

/** A laptop with a VPN, containers and Wi-Fi, and a phone on that Wi-Fi which listens to mDNS. */
async function network(t) {
  const [laptop, phone, elsewhere] = [namespace(t), namespace(t), namespace(t)];
  cable([laptop, "tun0", "10.8.0.1"], [elsewhere, "vpn", "10.8.0.2"]);
  cable([laptop, "docker0", "172.17.0.1"], [elsewhere, "container", "172.17.0.2"]);
  cable([laptop, "wlan0", LAPTOP], [phone, "wlan0", PHONE]);
  const browser = launch(t, [...phone.prefix, ...NODE.argv, BROWSER, PHONE]);
  await browser.stdout.until(/ready/);
  const heard = () => browser.stdout.text.split("\n").slice(0, -1).map((line) => JSON.parse(line));
  const hear = (wanted, from = 0) => browser.stdout.until(() => heard().slice(from).find(wanted));
  return {
    onAllInterfaces: { prefix: laptop.prefix, listen: ["--port", "0"] },
    laptop,
    heard,
    hear,
    /** Asks until it is answered, as a responder keeps quiet about a record that it has just sent. */
    async ask(type, name) {
      const answer = hear((record) => record.type === type && record.name === name && record.ttl > 0, heard().length);
      const send = () => browser.stdin.write(`${type} ${name}\n`);
      const timer = setInterval(send, 500);
      send();
      return (await answer.finally(() => clearInterval(timer))).data;
    },
    async fetch(url, ...args) {
      const { stdout, stderr } = await run([...phone.prefix, "curl", "-qsS", "--noproxy", "*", ...args, url]);
      return stdout + stderr;
    },
  };
}

const hostsIn = ({ urls }) => urls.map((url) => new URL(url).hostname);

everywhere("of tun0, docker0 and wlan0, the link has the address of wlan0", async (t, runtime) => {
  if (lacksNamespaces(t)) return;
  const net = await network(t);
  const server = await start(t, runtime, ["send", file], net.onAllInterfaces);
  assert.deepEqual(hostsIn(server.listening).slice(0, 3), [LAPTOP, "10.8.0.1", "172.17.0.1"]);
  assert.equal(await net.fetch(server.url), "hello");
  assert.equal(await server.exited, 0);
  assert.deepEqual(net.heard(), [{ type: "ready" }]);
});

everywhere("--mdns is found by a browser, keeps the path secret, and says goodbye", async (t, runtime) => {
  if (lacksNamespaces(t)) return;
  const net = await network(t);
  const server = await start(t, runtime, ["send", file, "--mdns"], net.onAllInterfaces);
  const instance = await net.ask("PTR", "_http._tcp.local");
  assert.equal(instance, "pipedrop._http._tcp.local");
  const { target, port } = await net.ask("SRV", instance);
  assert.equal(port, server.port);
  assert.equal(await net.ask("A", target), LAPTOP);
  assert.deepEqual(hostsIn(server.listening).slice(0, 2), [LAPTOP, target]);

  assert.equal(await net.fetch(server.listening.urls[1], "--resolve", `${target}:${port}:${LAPTOP}`), "hello");
  assert.equal(await server.exited, 0);
  await net.hear(({ type, ttl }) => type === "PTR" && ttl === 0);
  assert.ok(!JSON.stringify(net.heard()).includes(new URL(server.url).pathname.replaceAll("/", "")));
  assert.ok(net.heard().every(({ type, data }) => type !== "A" || data === LAPTOP));
  assert.equal(server.stderr.text, "");
  assert.equal(server.stdout.text.trim().split("\n").length, server.events().length);
});

anywhere("--mdns --tls announces https, under a name that the certificate covers", async (t, runtime) => {
  if (lacksNamespaces(t)) return;
  const net = await network(t);
  const server = await start(t, runtime, ["send", file, "--mdns", "--tls", "--count", "2"], net.onAllInterfaces);
  const { target, port } = await net.ask("SRV", await net.ask("PTR", "_https._tcp.local"));
  const args = ["--cacert", scratchFile("cert.pem", server.listening.cert), "--resolve", `${target}:${port}:${LAPTOP}`];
  for (const url of server.listening.urls.slice(0, 2)) {
    assert.equal(await net.fetch(url, ...args), "hello");
  }
});

anywhere("a second server takes other names, and both are found", async (t, runtime) => {
  if (lacksNamespaces(t)) return;
  const net = await network(t);
  const first = await start(t, runtime, ["send", file, "--mdns"], net.onAllInterfaces);
  const second = await start(t, runtime, ["send", file, "--mdns"], net.onAllInterfaces);
  for (
    const [name, server] of [
      ["pipedrop", first],
      ["pipedrop 2", second],
    ]
  ) {
    const { target, port } = await net.ask("SRV", `${name}._http._tcp.local`);
    assert.deepEqual([target, port], [hostsIn(server.listening)[1], server.port]);
    assert.match(target, /^[a-z0-9-]+\.local$/);
  }
});

anywhere("--mdns keeps to the interface that --host names", async (t, runtime) => {
  if (lacksNamespaces(t)) return;
  const net = await network(t);
  const on = (host) => ({ prefix: net.laptop.prefix, listen: ["--host", host, "--port", "0"] });
  const hidden = await start(t, runtime, ["send", file, "--mdns"], on("10.8.0.1"));
  hidden.kill("SIGINT");
  await hidden.exited;
  const shown = await start(t, runtime, ["send", file, "--mdns"], on(LAPTOP));
  await net.ask("SRV", "pipedrop._http._tcp.local");
  const ports = net
    .heard()
    .filter(({ type }) => type === "SRV")
    .map(({ data }) => data.port);
  assert.deepEqual([...new Set(ports)], [shown.port]);
});

anywhere("oneshot -M announces the instance oneshot, and lists HOSTNAME.local first", async (t, runtime) => {
  if (lacksNamespaces(t)) return;
  const net = await network(t);
  const server = await oneshot(t, runtime, ["-M", file], { prefix: net.laptop.prefix, listen: ["-p", "0"] });
  const { target, port } = await net.ask("SRV", "oneshot._http._tcp.local");
  assert.equal(new URL(server.url).host, `${target}:${port}`);
  assert.equal(await net.fetch(`http://${await net.ask("A", target)}:${port}/`), "hello");
  assert.equal(await server.exited, 0);
});
