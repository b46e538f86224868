import { launch, run } from "./processes.js";

export const LOOPBACK = ["--host", "127.0.0.1", "-p", "0"];

function eventsIn(output) {
  return output.text.split("\n").slice(0, -1).filter((line) => line.startsWith('{"event"')).map((line) =>
    JSON.parse(line)
  );
}

/**
 * Starts a native command with `--json` on a loopback port, and waits until it listens. `listen` replaces the flags
 * that say where, and `prefix` goes before the runtime; the other options are those of `launch`.
 * Besides what `launch` gives: `url`, `port`, `listening`, `events(name)` so far, and `event(name, nth)` to wait for.
 */
export async function start(t, runtime, [command, ...args], options = {}) {
  const { listen = LOOPBACK, prefix = [], ...rest } = options;
  const server = launch(t, [...prefix, ...runtime.command, command, "--json", ...listen, ...args], rest);
  const channel = await Promise.any(
    [server.stdout, server.stderr].map((output) => output.until(/"event":"listening".*\n/).then(() => output)),
  ).catch(() => Promise.reject(new Error(`pipedrop did not listen: ${server.stderr.text}`)));
  const events = (name) => eventsIn(channel).filter(({ event }) => name === undefined || event === name);
  const event = (name, nth = 1) => channel.until(() => events(name)[nth - 1]);
  const listening = await event("listening");
  return { ...server, listening, url: listening.url, port: Number(new URL(listening.url).port), events, event };
}

/** Runs a command line that ends by itself. */
export function pipedrop(runtime, args, options) {
  return run([...runtime.command, ...args], options);
}
