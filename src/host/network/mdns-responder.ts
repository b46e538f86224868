/** The thread behind `announce`. It posts `{ hostname }` or `{ error }`, and posts again once it has said goodbye. */
import { parentPort, workerData } from "node:worker_threads";
import type { Responder } from "@homebridge/ciao";
import { messageOf } from "../../lib/transfer-error.ts";
import type { ResponderData } from "./mdns.ts";

const MOST_COPIES = 9;
const PATIENCE_MS = 20_000;
const GOODBYE_MS = 1000;

const wanted = workerData as ResponderData;
const parent = parentPort!;

/** A conflict does not say which name was taken, so the host name is given up only when a new instance did not help. */
function* candidates(): Generator<[instance: string, hostname: string]> {
  const { instance, hostname } = wanted;
  yield [instance, hostname];
  for (let copy = 2; copy <= MOST_COPIES; copy++) {
    // The library would copy a number in brackets into the host name.
    yield [`${instance} ${copy}`, hostname];
    yield [`${instance} ${copy}`, hostname.replace(".", `-${copy}.`)];
  }
}

/** Nothing if a name is taken. Left alone, the library would go on to `host-(2).local`, which curl refuses. */
async function claim(name: string, hostname: string): Promise<Responder | undefined> {
  const { getResponder } = (await import("@homebridge/ciao")).default;
  // Once a probe has been cancelled, a responder announces nothing more, so each attempt has its own.
  const responder = getResponder({ interface: wanted.interfaces });
  const service = responder.createService({
    name,
    hostname,
    type: wanted.secure ? "https" : "http",
    port: wanted.port,
    restrictedAddresses: wanted.addresses,
    // With an empty TXT record the library takes its own announcement for a rival's, and starts over for ever.
    txt: { txtvers: "1" },
  });
  // The name-change event comes only once the new names have been won and are being announced.
  const { incrementName } = service;
  const taken = new Promise<boolean>((resolve) => (service.incrementName = () => resolve(false)));
  const won = await Promise.race([taken, service.advertise().then(() => true)]);
  service.incrementName = incrementName;
  if (won) return responder;
  await responder.shutdown();
}

async function respond(): Promise<string> {
  for (const [instance, hostname] of candidates()) {
    const responder = await claim(instance, hostname);
    if (!responder) continue;
    parent.once("message", () => {
      const done = () => parent.postMessage("closed");
      setTimeout(done, GOODBYE_MS);
      responder.shutdown().then(done, done);
    });
    return hostname;
  }
  throw new Error("the name is taken");
}

for (const level of ["log", "warn", "error"] as const) {
  console[level] = () => {};
}

// The library retries for ever when it cannot send.
const impatience = setTimeout(() => parent.postMessage({ error: "the network takes no multicast" }), PATIENCE_MS);
respond()
  .then(
    (hostname) => parent.postMessage({ hostname }),
    (error) => parent.postMessage({ error: messageOf(error) }),
  )
  .finally(() => clearTimeout(impatience));
