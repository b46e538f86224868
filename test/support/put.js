import { once } from "node:events";
import http from "node:http";
import { filesIn, scratch, sha256 } from "./data.js";
import { launch, resultOf } from "./processes.js";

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
  return Object.fromEntries(Object.entries(filesIn(folder, sha256)).filter(([name]) => !name.startsWith(".pipedrop")));
}

/**
 * A loopback reverse proxy, which lists its `requests`. `meddle(request, response)` may answer by itself and return
 * true, return "lose" to have the server's answer dropped, or return a number of the body's bytes after which to fall
 * silent.
 */
export async function meddlingProxy(t, { url, port }, meddle = () => {}) {
  const requests = [];
  const server = http.createServer((request, response) => {
    const { method, url: path, headers } = request;
    requests.push({ method, path, headers });
    const verdict = meddle(request, response);
    if (verdict === true) return;
    const upstream = http.request({ host: "127.0.0.1", port, method, path, headers, agent: false }, (answer) => {
      if (verdict === "lose") return answer.resume().on("end", () => response.destroy());
      const { connection: _, ...kept } = answer.headers;
      answer.pipe(response.writeHead(answer.statusCode, kept));
    });
    upstream.on("error", () => response.destroy());
    response.on("close", () => upstream.destroy());
    if (typeof verdict !== "number") return request.pipe(upstream);
    let room = verdict;
    request.on("data", (chunk) => {
      if (room > 0) upstream.write(chunk.subarray(0, room));
      room -= chunk.length;
    });
  });
  t.after(() => server.close().closeAllConnections());
  await once(server.listen(0, "127.0.0.1"), "listening");
  return { url: through(url, server.address().port), requests };
}
