import { once } from "node:events";
import { mkdirSync, writeFileSync } from "node:fs";
import net from "node:net";
import { join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { curl } from "../support/clients.js";
import { eventually } from "../support/data.js";
import { which } from "../support/needs.js";
import { launch } from "../support/processes.js";
import { NODE, RUNTIMES } from "../support/runtimes.js";

/** Starts nginx on the bench's folder, with sendfile and WebDAV PUT. Gives its URL. */
export async function nginx(bench) {
  if (!which("nginx")) throw new Error("The benchmark needs nginx: apt-get install nginx-light");
  // nginx cannot say which port it got, so a free one is found for it.
  const probe = net.createServer().listen(0, "127.0.0.1");
  await once(probe, "listening");
  const { port } = probe.address();
  await once(probe.close(), "close");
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

/** The runtime of the busboy server that a runtime is compared with: an older Node itself, else Node 24. */
export const referenceFor = (runtime) => (runtime.name.startsWith("node") ? runtime : NODE);

/** Starts each busboy server that is needed, saving into a folder. Gives their URLs by name. */
export async function busboys(bench, folder) {
  const script = fileURLToPath(new URL("busboy-server.js", import.meta.url));
  const urls = {};
  for (const { name, argv } of new Set(RUNTIMES.map(referenceFor))) {
    const [, port] = await launch(bench, [...argv, script, folder]).stdout.until(/(\d+)\n/);
    urls[`busboy on ${name}`] = `http://127.0.0.1:${port}/`;
  }
  return urls;
}
