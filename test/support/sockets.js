import { once } from "node:events";
import net from "node:net";
import process from "node:process";
import { eventually } from "./data.js";
import { launch, run } from "./processes.js";

/** A command line as one string for a shell. */
export const quoted = (argv) => argv.map((word) => `'${String(word).replaceAll("'", `'\\''`)}'`).join(" ");

/** Like `launch`, for a process with children: it leads a group of its own, which is killed when the test ends. */
export function launchGroup(t, argv, options) {
  const leader = launch(t, argv, { ...options, detached: true });
  t.after(() => {
    try {
      process.kill(-leader.pid, "SIGKILL");
    } catch {
      // They have all ended.
    }
  });
  return leader;
}

/**
 * A loopback port that is taken until the test ends, or until `release()` has resolved. Releasing leaves a connection
 * in TIME_WAIT. For a minute Linux then gives the port to no other test that asks for port 0, while a server that names
 * it can still listen there.
 */
export async function heldPort(t) {
  const server = net.createServer();
  t.after(() => server.close());
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = server.address();
  async function release() {
    // The server closes first, so that its port, and not the client's, is left in TIME_WAIT.
    server.on("connection", (socket) => socket.end());
    await once(net.connect(port, "127.0.0.1").resume(), "close");
    await once(server.close(), "close");
  }
  return { port, release };
}

/** A loopback port that is reserved for a program that cannot be given port 0. */
export async function freePort(t) {
  const { port, release } = await heldPort(t);
  await release();
  return port;
}

/** Waits until a server that announces nothing accepts connections at a UNIX socket's path or a loopback port. */
export function accepting(where) {
  return eventually(() =>
    new Promise((resolve) => {
      const probe = net.connect(typeof where === "string" ? { path: where } : { host: "127.0.0.1", port: where });
      probe.on("error", () => resolve(false)).on("connect", () => resolve(probe.destroy()));
    })
  );
}

/** Leaves a socket at a path, with nobody listening. */
export function staleSocket(path) {
  return run(["python3", "-c", "import socket,sys; socket.socket(socket.AF_UNIX).bind(sys.argv[1])", path]);
}

/**
 * Has socat take one loopback connection and hand it to a command. `how` holds options of socat's EXEC, and
 * `redirect` is shell syntax that rearranges the command's descriptors. Gives socat's process and the `url`;
 * `exited` is the command's status.
 */
export async function socat(t, argv, { how = "nofork", redirect = "", env, ...options } = {}) {
  const listen = "TCP-LISTEN:0,bind=127.0.0.1";
  // socat has its own quoting rules, which the environment avoids.
  const server = launchGroup(t, ["socat", "-d", "-d", "-t", "30", listen, `SYSTEM:eval $COMMAND${how && `,${how}`}`], {
    env: { COMMAND: `(exec ${quoted(argv)} ${redirect}); echo "exit status $?" >&2`, ...env },
    ...options,
  });
  const [, address] = await server.stderr.until(/listening on AF=2 (\S+)\n/);
  const exited = server.stderr.until(/exit status (\d+)\n/).then(([, status]) => Number(status));
  exited.catch(() => {});
  return { ...server, exited, url: `http://${address}/` };
}

/**
 * Has systemd-socket-activate listen at each place, a UNIX socket's path or a loopback port, and become the command
 * at the first connection. The sockets are descriptors 3 and up, unless `redirect` moves them.
 */
export async function activate(t, places, argv, { redirect = "", flags = [], ...options } = {}) {
  const listen = places.flatMap((place) => ["-l", typeof place === "string" ? place : `127.0.0.1:${place}`]);
  const command = ["sh", "-c", `exec ${quoted(argv)} ${redirect}`];
  const server = launch(t, ["systemd-socket-activate", ...listen, "-E", "DENO_DIR", ...flags, ...command], options);
  await server.stderr.until(({ text }) => text.match(/Listening on .*\n/g)?.length === places.length);
  return server;
}
