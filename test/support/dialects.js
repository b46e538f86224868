import assert from "node:assert/strict";
import { LOOPBACK, pipedrop } from "./pipedrop.js";
import { launch } from "./processes.js";
import { NODE } from "./runtimes.js";

/** The link that oneshot lists on an output. */
export async function listed(output) {
  return `${(await output.until(/listening at:\n\t- (\S+)\n/))[1]}/`;
}

/** Starts `pipedrop oneshot` as `start` does a native command, and waits for its link on either output. */
export async function oneshot(t, runtime, args, { listen = LOOPBACK, prefix = [], ...options } = {}) {
  const server = launch(t, [...prefix, ...runtime.command, "oneshot", ...listen, ...args], options);
  const url = await Promise.any([server.stdout, server.stderr].map(listed))
    .catch(() => Promise.reject(new Error(`oneshot did not listen: ${server.stderr.text}`)));
  return { ...server, url };
}

/** Starts `pipedrop http_file_uploader` on a loopback port, and waits for its address. */
export async function uploader(t, runtime, args, { listen = "127.0.0.1:0", ...options } = {}) {
  const server = launch(t, [...runtime.command, "http_file_uploader", "-l", listen, ...args], options);
  const [, url] = await server.stderr.until(/^Listening on (\S+)\n/);
  return { ...server, url };
}

/** Asserts that a command line ends with this status, and with one line on stderr that matches. */
export async function assertRefused(args, reason, { runtime = NODE, status = 1, ...options } = {}) {
  const result = await pipedrop(runtime, args, { timeout: 30_000, ...options });
  assert.deepEqual([result.status, result.stdout], [status, ""], `${args.join(" ")}: ${result.stderr}`);
  assert.match(result.stderr, /^pipedrop: .*\n$/);
  assert.match(result.stderr, reason);
}
