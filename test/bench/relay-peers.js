// Other relays. Each has the `pid` of the process that passes the bytes on, and a way to move a file through it.
import { join } from "node:path";
import { mayMakeNamespaces, namespace } from "../support/namespace.js";
import { which } from "../support/needs.js";
import { binary } from "../support/paths.js";
import { launch } from "../support/processes.js";
import { NODE } from "../support/runtimes.js";
import { freePort } from "../support/sockets.js";
import { accounted, timed } from "./measure.js";

export const WORMHOLE_NEEDS = "the right to make network namespaces, and apt-get install magic-wormhole " +
  "magic-wormhole-transit-relay python3-magic-wormhole-mailbox-server";
const MAILBOX_PORT = 4000;
const TRANSIT_PORT = 4001;

/** Starts piping-server on Node 24, with TLS if there is a certificate. `move` gives seconds. */
export async function pipingServer(bench, certificate) {
  const port = await freePort(bench);
  const listen = certificate ? ["--http-port=0", "--enable-https", `--https-port=${port}`] : [`--http-port=${port}`];
  const files = certificate ? ["--crt-path", certificate.cert, "--key-path", certificate.key] : [];
  const { pid, stdout } = launch(bench, [
    ...NODE.argv,
    binary("piping-server"),
    "--host=127.0.0.1",
    ...listen,
    ...files,
  ]);
  await stdout.until(new RegExp(`Listen HTTPS? on ${port}`));
  // It would choose HTTP/2, which our relay does not speak.
  const flags = certificate ? ["--http1.1", "--cacert", certificate.cert] : [];
  let moves = 0;

  async function move(file, output) {
    const url = `${certificate ? "https" : "http"}://127.0.0.1:${port}/${moves++}`;
    const seconds = await Promise.all([timed([...flags, url], output), timed([...flags, "-T", file, url])]);
    // The one that came first has also waited for the other.
    return Math.min(...seconds);
  }
  return { pid, move };
}

/**
 * Starts magic-wormhole's mailbox and transit relay, or gives nothing where that cannot be done. Its defaults are public
 * hosts, so all of it runs in a namespace with no way out. `move` gives the `sender`'s and the `receiver`'s accounts.
 */
export async function magicWormhole(bench) {
  if (!["wormhole", "twist3", "ip"].every(which) || !mayMakeNamespaces()) return undefined;
  const { prefix } = namespace(bench);
  async function serve(plugin, port, ...flags) {
    const argv = [...prefix, "twist3", "--log-format=text", plugin, `--port=tcp:${port}:interface=127.0.0.1`, ...flags];
    const server = launch(bench, argv, { cwd: bench.dir, env: { PYTHONUNBUFFERED: "1" } });
    await server.stdout.until(new RegExp(`starting on ${port}`));
    return server;
  }
  await serve("wormhole-mailbox", MAILBOX_PORT, `--channel-db=${join(bench.dir, "mailbox.sqlite")}`);
  const { pid } = await serve("transitrelay", TRANSIT_PORT);
  const servers = [`--relay-url=ws://127.0.0.1:${MAILBOX_PORT}/v1`, `--transit-helper=tcp:127.0.0.1:${TRANSIT_PORT}`];
  const wormhole = (verb, ...args) =>
    accounted([...prefix, "wormhole", ...servers, verb, "--no-listen", "--hide-progress", ...args]);
  let moves = 0;

  async function move(file, output) {
    const code = `${++moves}-bench-mark`;
    const [sender, receiver] = await Promise.all([
      wormhole("send", "--code", code, file),
      wormhole("receive", "--accept-file", "-o", output, code),
    ]);
    return { sender, receiver };
  }
  return { pid, move };
}
