import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import tls from "node:tls";
import { eventually, scratch } from "./data.js";
import { documentOf } from "./docs.js";
import { which } from "./needs.js";
import { launch } from "./processes.js";
import { freePort } from "./sockets.js";

/** With these Caddy listens on loopback alone, asks no authority for a certificate, and writes only to its folder. */
const globalOptions = (folder) =>
  `{
    admin off
    default_bind 127.0.0.1
    skip_install_trust
    auto_https disable_redirects
    storage file_system ${folder}
    servers {
      protocols h1 h2
    }
  }`;

/**
 * Starts Caddy with the Caddyfile of the recipes, which `edit` may change. Gives its `url` and `port`, the `upstream`
 * port that is reserved for the server behind it, the file of its `authority`, and an `env` that trusts that.
 */
export async function startCaddy(t, { edit = (site) => site } = {}) {
  const [port, upstream, storage] = [await freePort(t), await freePort(t), scratch()];
  const url = `https://127.0.0.1:${port}`;
  const site = documentOf("docs/guides/recipes.md").match(/```caddyfile\n(.*?)```/s)[1]
    .replace("drop.example.com {", `${url} {\ntls internal`)
    .replace("127.0.0.1:8080", `127.0.0.1:${upstream}`);
  assert.ok(site.startsWith(url), "the recipe's site must be replaced");
  const home = scratch({ Caddyfile: `${globalOptions(storage)}\n${edit(site)}` });
  const { stderr } = launch(t, [which("caddy"), "run", "--config", "Caddyfile", "--adapter", "caddyfile"], {
    cwd: home,
    env: { HOME: home, XDG_CONFIG_HOME: home, XDG_DATA_HOME: home },
  });
  await stderr.until(/serving initial configuration/);
  await stderr.until(/certificate obtained successfully/);
  const authority = join(storage, "pki/authorities/local/root.crt");
  await shakesHands(port, authority);
  return { url, port, upstream, authority, env: { NODE_EXTRA_CA_CERTS: authority, DENO_CERT: authority } };
}

/** Caddy logs a certificate a moment before it serves it. */
function shakesHands(port, authority) {
  return eventually(() =>
    new Promise((resolve) => {
      const probe = tls.connect({ host: "127.0.0.1", port, ca: readFileSync(authority) });
      probe.on("error", () => resolve(false)).on("secureConnect", () => resolve(probe.end()));
    })
  );
}
