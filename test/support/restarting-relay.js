import { startWorkerRelay } from "../slow/edge/relay-worker.js";
import { startRelay } from "./relay.js";
import { NODE } from "./runtimes.js";

async function commandRelay(t) {
  let server = await startRelay(t, NODE);
  const { url, port } = server;
  async function stop() {
    server.child.kill("SIGKILL");
    await server.exited;
  }
  async function restart() {
    await stop();
    server = await startRelay(t, NODE, [], { listen: ["--host", "127.0.0.1", "--port", `${port}`] });
  }
  return { url, port, stop, restart };
}

async function workerRelay(t) {
  const relay = await startWorkerRelay(t);
  async function stop() {
    relay.workerd.child.kill("SIGKILL");
    await relay.workerd.exited;
  }
  return Object.assign(relay, { stop });
}

/** Starts each kind of relay. `stop()` kills it, and `restart()` gives a new one at the same `url`. */
export const RELAYS = { "pipedrop relay": commandRelay, "the Worker": workerRelay };

/** Restarts a relay, and keeps these commands from dialling it again until the function that this gives is called. */
export async function restartWithout(t, relay, ...commands) {
  const signal = (name) => commands.forEach(({ child }) => child.kill(name));
  signal("SIGSTOP");
  t.after(() => signal("SIGCONT"));
  await relay.restart();
  return () => signal("SIGCONT");
}
