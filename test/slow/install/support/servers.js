// Stand-ins on loopback for an npm registry and for a host that serves the repository. `t` is anything with `after`.
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { join } from "node:path";
import { buffer, json } from "node:stream/consumers";
import { gzipSync } from "node:zlib";
import tar from "tar-stream";
import { filesIn, scratch, scratchFile } from "../../../support/data.js";
import { ROOT } from "../../../support/paths.js";
import { manifest } from "./shell.js";

/** Serves what `answer(path, request)` gives as `{ type, body }`, or 404 for nothing. Gives the URL. */
async function listen(t, answer) {
  const server = createServer(async (request, response) => {
    const path = decodeURIComponent(new URL(request.url, "http://localhost").pathname.slice(1));
    const reply = await answer(path, request);
    if (reply) response.writeHead(200, { "content-type": reply.type }).end(reply.body);
    else response.writeHead(404).end();
  });
  t.after(() => server.close().closeAllConnections());
  await once(server.listen(0, "127.0.0.1"), "listening");
  return `http://127.0.0.1:${server.address().port}`;
}

/** Serves a folder's files as plain text, as git hosts do. Gives the URL. */
export function fileServer(t, folder) {
  return listen(t, async (path) => {
    const body = await readFile(join(folder, path)).catch(() => undefined);
    return body && { type: "text/plain; charset=utf-8", body };
  });
}

/** An installed package as a tarball again. */
async function repack(folder) {
  const pack = tar.pack();
  const files = filesIn(folder, (bytes) => bytes);
  for (const [name, content] of Object.entries(files)) {
    if (!name.startsWith("node_modules/")) pack.entry({ name: `package/${name}` }, content);
  }
  pack.finalize();
  return { description: JSON.parse(files["package.json"]), tarball: gzipSync(await buffer(pack), { level: 1 }) };
}

/**
 * Starts a registry that holds pipedrop's dependencies, packed from node_modules, and whatever is published to it. It
 * asks no other host. `env()` points npm, Deno and Bun at it, with empty caches and none of the user's settings.
 */
export async function startRegistry(t) {
  const packages = new Map();
  const tarballs = new Map();
  const asJson = (value) => ({ type: "application/json", body: JSON.stringify(value) });

  const url = await listen(t, async (path, request) => {
    if (request.method === "PUT") {
      const { versions, _attachments } = await json(request);
      const [description] = Object.values(versions);
      const [{ data }] = Object.values(_attachments);
      add({ description, tarball: Buffer.from(data, "base64") });
      return asJson({ ok: true });
    }
    if (tarballs.has(path)) return { type: "application/octet-stream", body: tarballs.get(path) };
    if (packages.has(path)) return asJson(packages.get(path));
  });

  function add({ description, tarball }) {
    const { name, version } = description;
    const path = `${name}/-/${name.split("/").at(-1)}-${version}.tgz`;
    const integrity = `sha512-${createHash("sha512").update(tarball).digest("base64")}`;
    const release = { ...description, dist: { tarball: `${url}/${path}`, integrity } };
    const versions = { ...packages.get(name)?.versions, [version]: release };
    packages.set(name, { name, "dist-tags": { latest: version }, versions });
    tarballs.set(path, tarball);
    // Deno looks up even the optional peers that it will not install, at every start until it has an answer.
    for (const peer of Object.keys(description.peerDependencies ?? {})) {
      if (!packages.has(peer)) packages.set(peer, { name: peer, "dist-tags": {}, versions: {} });
    }
  }

  for (const [path, { dev }] of Object.entries(manifest("package-lock.json").packages)) {
    if (path && !dev) add(await repack(join(ROOT, path)));
  }

  const env = () => ({
    NPM_CONFIG_REGISTRY: url,
    npm_config_registry: url,
    // npm publishes nothing without a token.
    npm_config_userconfig: scratchFile("npmrc", `${url.replace("http:", "")}/:_authToken=anything\n`),
    npm_config_cache: scratch(),
    BUN_INSTALL_CACHE_DIR: scratch(),
    DENO_DIR: scratch(),
    HOME: scratch(),
    NO_PROXY: "127.0.0.1",
  });
  return { url, env };
}
