import { once } from "node:events";
import http from "node:http";
import { scratch } from "./data.js";
import { grown } from "./folders.js";
import { pipedrop } from "./pipedrop.js";
import { launch } from "./processes.js";

const NAMES = ["http_proxy", "https_proxy", "all_proxy", "no_proxy"];
/** Keeps the machine's own proxy out of a test. */
export const NO_PROXIES = Object.fromEntries(NAMES.flatMap((name) => [[name, ""], [name.toUpperCase(), ""]]));

/** Runs `get` to its end in a new folder, or in `cwd`, and gives that too. */
export async function get(runtime, args, { cwd = scratch(), env } = {}) {
  return Object.assign(await pipedrop(runtime, ["get", ...args], { cwd, env: { ...NO_PROXIES, ...env } }), { cwd });
}

/** Starts `get`, and waits until it has written so many bytes. */
export async function beginGet(t, runtime, args, cwd, bytes) {
  const client = launch(t, [...runtime.command, "get", ...args], { cwd, env: NO_PROXIES });
  await grown(cwd, /\.data$|\/tree\//, bytes);
  return client;
}

/** The same, and then ends it with a signal. Gives its status. */
export async function interruptGet(t, runtime, args, cwd, bytes, signal = "SIGKILL") {
  const client = await beginGet(t, runtime, args, cwd, bytes);
  client.kill(signal);
  return await client.exited;
}

/** A server of the test's own. `answer(request, response, nth)` counts from 0; `requests` has those so far. */
export async function mockServer(t, answer) {
  const requests = [];
  const server = http.createServer((request, response) => answer(request, response, requests.push(request) - 1));
  t.after(() => server.close().closeAllConnections());
  await once(server.listen(0, "127.0.0.1"), "listening");
  return { url: `http://127.0.0.1:${server.address().port}/`, requests };
}

/** Sends the first half of some bytes as if it were to send all, and closes the connection. */
export function breakOff(response, bytes, headers = {}) {
  response.writeHead(200, { "content-length": bytes.length, ...headers });
  response.write(bytes.subarray(0, bytes.length / 2), () => response.socket.end());
}
