/** The thread behind `announce`. It posts `{ hostname }` or `{ error }`, and posts again once it has said goodbye. */
import { parentPort, workerData } from "node:worker_threads";
import type { CiaoService, Responder } from "@homebridge/ciao";
import { messageOf } from "../http/transfer-error.ts";
import type { ResponderData } from "./mdns.ts";

const MOST_COPIES = 9;
const PATIENCE_MS = 20_000;
const GOODBYE_MS = 1000;

const { instance, hostname, port, secure, interfaces, addresses } = workerData as ResponderData;
const parent = parentPort!;

/** Nothing if a name is taken. Left alone, the library would go on to `host-(2).local`, which curl refuses as a URL. */
async function claim(responder: Responder, name: string, hostname: string): Promise<CiaoService | undefined> {
  const type = secure ? "https" : "http";
  // With an empty TXT record the library takes its own announcement for a rival's, and starts over for ever.
  const txt = { txtvers: "1" };
  const service = responder.createService({ name, hostname, type, port, txt, restrictedAddresses: addresses });
  // The name-change event comes only once the new names have been won and are about to be announced.
  const { incrementName } = service;
  const taken = new Promise<boolean>((resolve) => service.incrementName = () => resolve(false));
  const won = await Promise.race([taken, service.advertise().then(() => true)]);
  service.incrementName = incrementName;
  if (won) return service;
  await service.destroy();
}

/** A conflict does not say which name was taken, so the host name is given up only when a new instance did not help. */
async function claimFreeNames(responder: Responder): Promise<CiaoService> {
  const first = await claim(responder, instance, hostname);
  if (first) return first;
  for (let copy = 2; copy <= MOST_COPIES; copy++) {
    for (const host of [hostname, hostname.replace(".", `-${copy}.`)]) {
      // A number in brackets would be copied into the host name.
      const service = await claim(responder, `${instance} ${copy}`, host);
      if (service) return service;
    }
  }
  throw new Error("the name is taken");
}

for (const level of ["log", "warn", "error"] as const) console[level] = () => {};

try {
  // The library retries for ever when it cannot send.
  const impatience = setTimeout(() => parent.postMessage({ error: "the network takes no multicast" }), PATIENCE_MS);
  const { getResponder } = (await import("@homebridge/ciao")).default;
  const responder = getResponder({ interface: interfaces });
  const service = await claimFreeNames(responder);
  clearTimeout(impatience);
  parent.once("message", () => {
    const done = () => parent.postMessage("closed");
    setTimeout(done, GOODBYE_MS);
    responder.shutdown().then(done, done);
  });
  parent.postMessage({ hostname: service.getHostname().replace(/\.$/, "") });
} catch (error) {
  parent.postMessage({ error: messageOf(error) });
}
