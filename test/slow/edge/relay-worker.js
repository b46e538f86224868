import { readFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { scratch } from "../../support/data.js";
import { binary, ROOT } from "../../support/paths.js";
import { launch } from "../../support/processes.js";
import { TOKEN } from "../../support/relay.js";
import { bundle } from "../../edge/workerd.js";

const EXAMPLE = JSON.parse(
  readFileSync(join(ROOT, "examples/relay/wrangler.jsonc"), "utf8").replace(/^ *\/\/.*/gm, ""),
);

/** curl's exit status for a write that failed. */
const SEND_ERROR = 55;
const MAX_TRIES = 4;

function configuration(token) {
  const [{ name, class_name: className }] = EXAMPLE.durable_objects.bindings;
  return `
    using Workerd = import "/workerd/workerd.capnp";
    const config :Workerd.Config = (
      sockets = [(name = "http", http = (), service = "relay")],
      services = [
        (name = "internet", network = (allow = [])),
        (name = "storage", disk = (path = ".", writable = true)),
        (name = "relay", worker = (
          modules = [(name = "worker.js", esModule = embed "worker.js")],
          compatibilityDate = "${EXAMPLE.compatibility_date}",
          durableObjectNamespaces = [(className = "${className}", uniqueKey = "objects", enableSql = true)],
          durableObjectStorage = (localDisk = "storage"),
          bindings = [
            (name = "${name}", durableObjectNamespace = "${className}"),
            ${token === null ? "" : `(name = "PIPEDROP_RELAY_TOKEN", text = "${token}")`}
          ],
        )),
      ],
    );`;
}

/**
 * Runs the relay example on workerd until `t` ends. `restart()` kills workerd and starts it again, at the same `url`
 * and on the same storage. `token: null` leaves the secret out, and `script` is a ready bundle to run instead.
 * Miniflare is not used, since it lets a visitor name its own address, and hides the process.
 */
export async function startWorkerRelay(t, { token = TOKEN, script } = {}) {
  script ??= await bundle("test/slow/edge/relay-front.js");
  const folder = scratch({ "worker.js": script, "config.capnp": configuration(token) });
  const relay = {
    port: 0,
    /** Holds a database for each Durable Object. */
    storage: join(folder, "objects"),
    async restart() {
      relay.workerd?.child.kill("SIGKILL");
      await relay.workerd?.exited;
      const flags = [`--socket-addr=http=127.0.0.1:${relay.port}`, "--control-fd=1"];
      if (process.env.PIPEDROP_WORKER_LOGS) flags.push("--verbose");
      relay.workerd = launch(t, [binary("workerd"), "serve", "config.capnp", ...flags], { cwd: folder });
      if (process.env.PIPEDROP_WORKER_LOGS) {
        for (const output of ["stdout", "stderr"]) relay.workerd.child[output].pipe(process.stderr);
      }
      relay.port = Number((await relay.workerd.stdout.until(/"port":(\d+)/))[1]);
      relay.url = `http://127.0.0.1:${relay.port}/`;
    },
  };
  await relay.restart();
  return relay;
}

/**
 * Repeats an upload by curl that was cut before it had read a reply. workerd resets a connection just after a reply
 * that leaves much of the body unread, and curl gives up if its next write meets that. On a busy machine this happens
 * to about 2 refused uploads in 100, also with a Worker that does nothing but refuse.
 */
export async function untilHeard(upload) {
  for (let tries = 1;; tries++) {
    const result = await upload();
    if (result.exit !== SEND_ERROR || result.status >= 200 || tries === MAX_TRIES) return result;
  }
}
