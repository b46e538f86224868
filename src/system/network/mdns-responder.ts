/** The worker thread of `announce`. It posts a {@link Verdict}, and posts again after sending the mDNS goodbye. */
import { extname } from "node:path";
import { type MessagePort, parentPort, workerData } from "node:worker_threads";
import type { Responder } from "@homebridge/ciao";
import { messageOf } from "../../lib/transfer-error.ts";

export interface ResponderData {
  instance: string;
  hostname: string;
  port: number;
  secure: boolean;
  interfaces: string[];
  addresses?: string[];
}

/** The host name that was claimed, or why none was. */
export type Verdict = { hostname: string } | { error: string };

// After a user's bundler has run, `import.meta.url` is the whole program, which the thread must not run again.
const OWN_URL = new URL(`./mdns-responder${extname(import.meta.url)}`, import.meta.url);

/**
 * The code that the thread runs. A worker can be started only from a file or from code, and Deno may have loaded this
 * module from a URL. The single-file build puts the whole responder here.
 */
export const RESPONDER_SCRIPT: string = `import(${JSON.stringify(OWN_URL)}).then(({ respond }) => respond());`;

const MOST_COPIES = 9;
const CLAIM_TIMEOUT_MS = 20_000;
const GOODBYE_TIMEOUT_MS = 1000;

/** Announces the service of `workerData` until the parent posts a message. */
export async function respond(): Promise<void> {
  const parent = parentPort!;
  const report = (verdict: Verdict) => parent.postMessage(verdict);
  silenceConsole();
  // The library retries for ever when it cannot send.
  const timeout = setTimeout(() => report({ error: "the network takes no multicast" }), CLAIM_TIMEOUT_MS);
  try {
    const { responder, hostname } = await claimFreeNames(workerData as ResponderData);
    parent.once("message", () => sayGoodbye(responder, parent));
    report({ hostname });
  } catch (error) {
    report({ error: messageOf(error) });
  } finally {
    clearTimeout(timeout);
  }
}

function silenceConsole(): void {
  for (const level of ["log", "warn", "error"] as const) {
    console[level] = () => {};
  }
}

async function claimFreeNames(wanted: ResponderData): Promise<{ responder: Responder; hostname: string }> {
  for (const candidate of candidates(wanted)) {
    const responder = await claim(candidate);
    if (responder) return { responder, hostname: candidate.hostname };
  }
  throw new Error("the name is taken");
}

/** A conflict does not say which name was taken, so the host name is given up only when a new instance did not help. */
function* candidates(wanted: ResponderData): Generator<ResponderData> {
  yield wanted;
  for (let copy = 2; copy <= MOST_COPIES; copy++) {
    // The library would copy a number in brackets into the host name.
    const instance = `${wanted.instance} ${copy}`;
    yield { ...wanted, instance };
    yield { ...wanted, instance, hostname: wanted.hostname.replace(".", `-${copy}.`) };
  }
}

/** Nothing if a name is taken. Left alone, the library would go on to `host-(2).local`, which curl refuses. */
async function claim(candidate: ResponderData): Promise<Responder | undefined> {
  const { default: ciao } = await import("@homebridge/ciao");
  // Once a probe has been cancelled, a responder announces nothing more, so each attempt has its own.
  const responder = ciao.getResponder({ interface: candidate.interfaces });
  const service = responder.createService({
    name: candidate.instance,
    hostname: candidate.hostname,
    type: candidate.secure ? "https" : "http",
    port: candidate.port,
    restrictedAddresses: candidate.addresses,
    // With an empty TXT record the library takes its own announcement for a rival's, and starts over for ever.
    txt: { txtvers: "1" },
  });
  // The name-change event comes only once the new names have been won and are being announced.
  const { incrementName } = service;
  const won = await new Promise<boolean>((resolve, reject) => {
    service.incrementName = () => resolve(false);
    service.advertise().then(() => resolve(true), reject);
  });
  service.incrementName = incrementName;
  if (won) return responder;
  await responder.shutdown();
}

function sayGoodbye(responder: Responder, parent: MessagePort): void {
  const done = () => parent.postMessage("closed");
  setTimeout(done, GOODBYE_TIMEOUT_MS);
  responder.shutdown().then(done, done);
}
