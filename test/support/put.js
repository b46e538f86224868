import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { filesIn, scratch, sha256 } from "./data.js";
import { launch, resultOf } from "./processes.js";
import { reverseProxy } from "./reverse-proxy.js";

/** Starts `pipedrop put`, with its journal in `state`, or in a new folder. */
export function launchPut(t, runtime, args, { state = scratch(), env, ...options } = {}) {
  return launch(t, [...runtime.command, "put", ...args], { ...options, env: { XDG_STATE_HOME: state, ...env } });
}

/** Runs it to its end. */
export function put(t, runtime, args, options) {
  return resultOf(launchPut(t, runtime, args, { input: "", ...options }));
}

/** A link as it is through a proxy's port. */
export const through = (link, port) => Object.assign(new URL(link), { port }).href;

/** The hashes of the files that have been given their names in a folder. */
export function storedIn(folder) {
  // A running receiver may remove its hidden files meanwhile, so those are not read.
  const tops = readdirSync(folder, { withFileTypes: true }).filter(({ name }) => !name.startsWith(".pipedrop"));
  return Object.fromEntries(
    tops.flatMap((top) => {
      const path = join(folder, top.name);
      if (!top.isDirectory()) return top.isFile() ? [[top.name, sha256(readFileSync(path))]] : [];
      return Object.entries(filesIn(path, sha256)).map(([name, hash]) => [join(top.name, name), hash]);
    }).sort(([a], [b]) => a < b ? -1 : 1),
  );
}

/** A `reverseProxy` for a server's link. Gives the link's `url` through it, and the `requests` so far. */
export async function meddlingProxy(t, { url, port }, meddle = () => {}) {
  const requests = [];
  const proxyPort = await reverseProxy(t, port, (request, response) => {
    const { method, url: path, headers } = request;
    requests.push({ method, path, headers });
    return meddle(request, response);
  });
  return { url: through(url, proxyPort), requests };
}
