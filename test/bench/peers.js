import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { curl } from "../support/clients.js";
import { eventually } from "../support/data.js";
import { which } from "../support/needs.js";
import { launch } from "../support/processes.js";
import { NODE, RUNTIMES } from "../support/runtimes.js";
import { freePort } from "../support/sockets.js";

/** Starts nginx on the bench's folder, with sendfile and WebDAV PUT. Gives its URL. */
export async function nginx(bench) {
  if (!which("nginx")) throw new Error("The benchmark needs nginx: apt-get install nginx-light");
  const port = await freePort(bench);
  const prefix = join(bench.dir, "nginx");
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((kind) => `${kind}_temp_path ${prefix};`);
  mkdirSync(prefix);
  writeFileSync(
    join(prefix, "conf"),
    `${process.getuid() === 0 ? "user root;" : ""} daemon off; master_process off; pid ${prefix}/pid; events {}
    http {
      access_log off; sendfile on; client_max_body_size 0; client_body_buffer_size 1m; ${temporary.join(" ")}
      server { listen 127.0.0.1:${port}; root ${bench.dir}; dav_methods PUT; }
    }`,
  );
  launch(bench, [which("nginx"), "-e", "stderr", "-c", join(prefix, "conf")]);
  const url = `http://127.0.0.1:${port}/`;
  await eventually(async () => (await curl(url)).status > 0);
  return url;
}

/** The runtime of the peer that a runtime is compared with: an older Node itself, else Node 24. */
export const referenceFor = (runtime) => (runtime.name.startsWith("node") ? runtime : NODE);

/** Starts a script of this folder on each Node that is needed. Gives each server's `url` and `pid`, by that Node's name. */
export async function nodePeers(bench, script, path) {
  const peers = {};
  for (const { name, argv } of new Set(RUNTIMES.map(referenceFor))) {
    const { stdout, pid } = launch(bench, [...argv, fileURLToPath(new URL(script, import.meta.url)), path]);
    const [, port] = await stdout.until(/(\d+)\n/);
    peers[name] = { url: `http://127.0.0.1:${port}/`, pid };
  }
  return peers;
}

/** Starts each busboy server that is needed, saving into a folder. Gives their URLs by name. */
export async function busboys(bench, folder) {
  const peers = await nodePeers(bench, "busboy-server.js", folder);
  return Object.fromEntries(Object.entries(peers).map(([name, { url }]) => [`busboy on ${name}`, url]));
}
