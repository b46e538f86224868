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
  const service = responder.createService({ name, hostname, type, port, restrictedAddresses: addresses });
  const taken = new Promise<boolean>((resolve) => service.on("name-change", () => resolve(false)));
  if (await Promise.race([taken, service.advertise().then(() => true)])) return service;
  await service.destroy();
}

/** A conflict does not say which name was taken, so the host name is given up only when a new instance did not help. */
async function claimFreeNames(responder: Responder): Promise<CiaoService> {
  const first = await claim(responder, instance, hostname);
  if (first) return first;
  for (let copy = 2; copy <= MOST_COPIES; copy++) {
    for (const host of [hostname, hostname.replace(".", `-${copy}.`)]) {
      const service = await claim(responder, `${instance} (${copy})`, host);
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
    // Shutting down says no goodbye for a service that is still making its first announcements.
    service.destroy().then(() => responder.shutdown()).then(done, done);
  });
  parent.postMessage({ hostname: service.getHostname().replace(/\.$/, "") });
} catch (error) {
  parent.postMessage({ error: messageOf(error) });
}
