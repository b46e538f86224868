import { launch, run } from "./processes.js";

export const LOOPBACK = ["--host", "127.0.0.1", "-p", "0"];

let detour;

/** From here on, `start` lets `change(runtime, argv, options)` give the `[argv, options]` of each command. */
export function divertCommands(change) {
  detour = change;
}

/** Gives a function that lists an output's events so far, and reads each line only once. */
function eventReader(output) {
  const events = [];
  let read = 0;
  return () => {
    const unread = output.bytes.subarray(read);
    const wholeLines = unread.subarray(0, unread.lastIndexOf("\n") + 1);
    read += wholeLines.length;
    for (const line of wholeLines.toString().split("\n")) {
      if (line.startsWith('{"event"')) events.push(JSON.parse(line));
    }
    return events;
  };
}

/** The output that a server's events go to. The other may carry any amount of data, and is not searched any further. */
async function eventChannel({ stdout, stderr }) {
  let channel;
  const watch = async (output) => {
    await output.until(() => channel || /"event":"listening".*\n/.test(output.text));
    channel ??= output;
  };
  try {
    await Promise.any([watch(stdout), watch(stderr)]);
  } catch {
    throw new Error(`pipedrop did not listen: ${stderr.text}`);
  }
  return channel;
}

/**
 * Starts a native command with `--json` on a loopback port, and waits until it listens. `listen` replaces the flags
 * that say where, and `prefix` goes before the runtime; the other options are those of `launch`.
 * Besides what `launch` gives: `url`, `port`, `listening`, `events(name)` so far, and `event(name, nth)` to wait for.
 */
export async function start(t, runtime, argv, options = {}) {
  if (detour) [argv, options] = await detour(runtime, argv, options);
  const [command, ...args] = argv;
  const { listen = LOOPBACK, prefix = [], ...rest } = options;
  const server = launch(t, [...prefix, ...runtime.command, command, "--json", ...listen, ...args], rest);
  const channel = await eventChannel(server);
  const eventsSoFar = eventReader(channel);
  const events = (name) => eventsSoFar().filter(({ event }) => name === undefined || event === name);
  const event = (name, nth = 1) => channel.until(() => events(name)[nth - 1]);
  const listening = await event("listening");
  return { ...server, listening, url: listening.url, port: Number(new URL(listening.url).port), events, event };
}

/** Runs a command line that ends by itself. */
export function pipedrop(runtime, args, options) {
  return run([...runtime.command, ...args], options);
}
