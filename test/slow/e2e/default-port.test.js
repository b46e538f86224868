// These listen on every address, in a network namespace that has only loopback.
import assert from "node:assert/strict";
import { it } from "node:test";
import { scratchFile } from "../../support/data.js";
import { assertRefused } from "../../support/dialects.js";
import { lacksNamespaces, namespace } from "../../support/namespace.js";
import { lacks, lacksIpv6 } from "../../support/needs.js";
import { start } from "../../support/pipedrop.js";
import { launch, run } from "../../support/processes.js";
import { everywhere, NODE } from "../../support/runtimes.js";

const FILE = scratchFile("file", "ours");
/** Another program's listeners, each on a part of the addresses. */
const HELD = [
  { port: 8080, host: "0.0.0.0" },
  { port: 8081, host: "127.0.0.1" },
  { port: 8082, host: "::1" },
  { port: 8083, host: "::", ipv6Only: true },
];

async function hold(t, prefix, listeners) {
  const script = `for (const where of ${
    JSON.stringify(listeners)
  }) net.createServer().listen(where, () => console.log())`;
  const holder = launch(t, [...prefix, ...NODE.argv, "-e", script]);
  await holder.stdout.until(({ text }) => text.length === listeners.length);
}

async function assertServes(prefix, server, port) {
  assert.equal(server.port, port);
  assert.equal((await run([...prefix, "curl", "-s", "--noproxy", "*", server.url])).stdout, "ours");
}

everywhere("the default port is not one that is held on IPv4, IPv6 or loopback only", async (t, runtime) => {
  if (lacksNamespaces(t) || lacksIpv6(t)) return;
  const { prefix } = namespace(t);
  await hold(t, prefix, HELD);
  await assertServes(prefix, await start(t, runtime, ["send", FILE], { prefix, listen: [] }), 8084);
});

it("nor on a system that lets a wildcard share a port with a narrower address", async (t) => {
  if (lacksNamespaces(t) || lacksIpv6(t)) return;
  const { prefix } = namespace(t);
  // Linux does as macOS does where both sides ask for SO_REUSEPORT.
  await hold(t, prefix, HELD.slice(0, 3).map((where) => ({ ...where, reusePort: true })));
  const likeMacOs = scratchFile(
    "like-macos.cjs",
    `Object.defineProperty(process, "platform", { value: "darwin" });
    const { prototype } = require("net").Server;
    const { listen } = prototype;
    prototype.listen = function (where, ...rest) {
      return listen.call(this, { ...where, reusePort: !where.host }, ...rest);
    };`,
  );
  const env = { NODE_OPTIONS: `--require ${likeMacOs}` };
  await assertServes(prefix, await start(t, NODE, ["send", FILE], { prefix, env, listen: [] }), 8083);
});

everywhere("the default port is the first after those that are reserved", async (t, runtime) => {
  if (lacksNamespaces(t) || lacks(t, "setpriv")) return;
  const inside = namespace(t).prefix;
  await run([...inside, "sh", "-c", "echo 8300 > /proc/sys/net/ipv4/ip_unprivileged_port_start"]);
  const prefix = [...inside, "setpriv", "--bounding-set=-net_bind_service", "--inh-caps=-net_bind_service"];
  await assertServes(prefix, await start(t, runtime, ["send", FILE], { prefix, listen: [] }), 8300);
  const unprivileged = { command: [...prefix, ...runtime.command] };
  await assertRefused(["send", "--port", "8080", FILE], /:8080: permission denied/, { runtime: unprivileged });
});
