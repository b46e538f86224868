/** Runs the tests of other files once more, with every command behind a relay. */
import assert from "node:assert/strict";
import { after } from "node:test";
import { divertCommands, LOOPBACK } from "./pipedrop.js";
import { startRelay, WITH_TOKEN } from "./relay.js";
import { IS_MATRIX, narrowTests, oneRuntime } from "./runtimes.js";

const hostRelay = (t, runtime, listen) => startRelay(t, runtime, [], { listen });

/** Has commands that ask for the same share a relay, which lasts until the last test is over. */
function sharing(startOne) {
  const relays = new Map();
  const endings = [];
  after(() => Promise.all(endings.map((end) => end())));
  const lifetime = { after: (end) => endings.push(end) };
  return (runtime, listen) => {
    const key = [runtime.name, ...listen].join(" ");
    if (!relays.has(key)) relays.set(key, startOne(lifetime, runtime, listen));
    return relays.get(key);
  };
}

/** The relay takes over a command's listener. One that asks for its earlier link's port finds the relay there. */
function listenerOf(argv, listen = LOOPBACK) {
  const place = listen.at(-1) === "0" ? listen : LOOPBACK;
  return argv.includes("--tls") ? [...place, "--tls"] : place;
}

/** A link at a relay needs a name, so one that asks for the root gets a secret path. */
function withoutRootPath(argv) {
  const at = argv.findIndex((word, index) => word === "--path" && argv[index + 1] === "/");
  return at < 0 ? argv : argv.toSpliced(at, 2);
}

/**
 * Defines the tests of `files`, which are named from the test folder. `relay(t, runtime, listen)` starts a relay, and
 * `flags(command)` gives a command more flags. `leftOut` has the start of each title that is not to run. The others
 * run on one runtime each, and in the matrix on all, unless `isCostly`. Call it once in a file.
 */
export async function rerunThroughRelay(files, options = {}) {
  const { relay = hostRelay, flags = () => [], leftOut = [], isCostly = false } = options;
  const relayFor = sharing(relay);
  divertCommands(async (runtime, argv, given) => {
    const [command] = argv;
    if (command === "relay") return [argv, given];
    const { url, listening } = await relayFor(runtime, listenerOf(argv, given.listen));
    const pin = listening?.fingerprint ? ["--fingerprint", listening.fingerprint] : [];
    const listen = ["--relay", url, ...pin, ...flags(command)];
    const args = withoutRootPath(argv).filter((word) => word !== "--tls");
    return [args, { ...given, listen, env: { ...WITH_TOKEN, ...given.env } }];
  });

  const unused = new Set(leftOut);
  narrowTests((title, usual) => {
    const start = leftOut.find((start) => title.startsWith(start));
    unused.delete(start);
    if (start !== undefined) return [];
    return IS_MATRIX && !isCostly ? usual : oneRuntime(title);
  });
  for (const file of files) await import(`../${file}.test.js`);
  assert.deepEqual([...unused], [], "no test has such a title");
}
