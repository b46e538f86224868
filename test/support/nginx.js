import assert from "node:assert/strict";
import { scratch } from "./data.js";
import { which } from "./needs.js";
import { launch } from "./processes.js";
import { accepting, freePort } from "./sockets.js";

/** Starts nginx on loopback with these directives in its one server, and gives the port. */
export async function startNginx(t, directives) {
  const port = await freePort(t);
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((kind) => `${kind}_temp_path ${kind};`);
  const folder = scratch({
    "nginx.conf": `daemon off; master_process off; pid nginx.pid; events {}
      http { access_log off; ${temporary.join(" ")} server { listen 127.0.0.1:${port}; ${directives} } }`,
  });
  const { stderr } = launch(t, [which("nginx"), "-p", folder, "-c", "nginx.conf", "-e", "stderr"]);
  await accepting(port).catch(() => assert.fail(`nginx did not start: ${stderr.text}`));
  return port;
}
