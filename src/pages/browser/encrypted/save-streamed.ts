/** Saves through a service worker, which answers a hidden frame's request with the plaintext, as a download. */
import type { ChunkWriter } from "../../../lib/chunks.ts";
import { randomHex } from "../../../lib/hex.ts";
import { deferred, within } from "../../../lib/timers.ts";
import { SAVING_SCRIPT_PATH } from "../../encrypted/paths.ts";
import { element } from "../dom.ts";
import type { SaveMethod } from "./saver.ts";
import { type FromPage, type FromWorker, holdLock, lockOf, type Order, WAKE } from "./worker-messages.ts";

/** Milliseconds for the worker to start, and for a frame's request to reach it. */
const ANSWER_WITHIN = 15_000;
const SCOPE_BYTES = 8;

const STOPPED = "The browser has stopped the download";

/** Plain HTTP has neither service workers nor locks, and some private modes have no workers. */
export const hasWorkers: boolean = "serviceWorker" in navigator && "locks" in navigator;

/** Gives nothing where the browser will not run the worker, as with a certificate that it does not trust. */
export async function streamedSaver(link: string, name: string): Promise<SaveMethod | undefined> {
  if (!hasWorkers) return undefined;
  const saving = new SavingWorker(link);
  const works = await within(ANSWER_WITHIN, saving.start().then(() => true, () => false));
  if (!works) return void saving.discard();
  return {
    begin: async (size) => writerTo(await saving.request({ name, size })),
    release: () => saving.dismiss(),
  };
}

/** One download's worker. Its scope is unique and below the link, so it controls no page and overlaps no other. */
class SavingWorker {
  readonly #script: string;
  readonly #scope: string;
  readonly #channels: WorkerChannel[] = [];
  readonly #frames: HTMLElement[] = [];
  #registration?: Promise<ServiceWorkerRegistration>;
  #worker?: ServiceWorker;
  #unlock?: () => void;

  constructor(link: string) {
    this.#script = link + SAVING_SCRIPT_PATH;
    this.#scope = `${link}.save/${randomHex(SCOPE_BYTES)}/`;
  }

  /** Resolves once the worker has answered a trial request. */
  async start(): Promise<void> {
    this.#unlock = await holdLock(lockOf("page", this.#scope));
    this.#registration = navigator.serviceWorker.register(this.#script, { scope: this.#scope });
    this.#worker = await activated(await this.#registration);
    await this.request();
    navigator.locks.request(lockOf("worker", this.#scope), () => this.discard());
  }

  /** Has a hidden frame request a file from the worker. The URL reveals nothing about the file. */
  async request(file?: Order["file"]): Promise<WorkerChannel> {
    const channel = new WorkerChannel(this.#worker!);
    const order: Order = { url: this.#scope + this.#channels.push(channel), file };
    this.#worker!.postMessage(order, [channel.workerPort]);
    await channel.receiveSoon("ready");
    this.#frames.push(document.body.appendChild(element("iframe", { hidden: true, src: order.url })));
    await channel.receiveSoon("asked");
    return channel;
  }

  /** Lets the worker unregister itself. */
  dismiss(): void {
    this.#unlock?.();
  }

  /** Clears up after a worker that never ran, or has been stopped. */
  discard(): void {
    for (const channel of this.#channels) channel.break();
    this.#registration?.then((registration) => registration.unregister()).catch(() => {});
    this.dismiss();
  }
}

function activated({ installing, waiting, active }: ServiceWorkerRegistration): Promise<ServiceWorker> {
  const worker = (installing ?? waiting ?? active)!;
  return new Promise((resolve, reject) => {
    function check(): void {
      if (worker.state === "activated") resolve(worker);
      if (worker.state === "redundant") reject(new Error(STOPPED));
    }
    worker.addEventListener("statechange", check);
    check();
  });
}

/** The message channel to the worker for one request. */
class WorkerChannel {
  readonly #channel = new MessageChannel();
  readonly #unread: FromWorker[] = [];
  #changed = deferred();
  #isBroken = false;

  constructor(worker: ServiceWorker) {
    this.#channel.port1.onmessage = ({ data }: MessageEvent<FromWorker>) => {
      if (data === "drowsy") return worker.postMessage(WAKE);
      if (data === "cancelled") return this.break();
      this.#unread.push(data);
      this.#changed.resolve();
    };
  }

  get workerPort(): MessagePort {
    return this.#channel.port2;
  }

  send(message: FromPage): void {
    this.#channel.port1.postMessage(message, typeof message === "string" ? [] : [message.buffer]);
  }

  /** Waits for a message, and takes it. */
  async receive(wanted: FromWorker): Promise<void> {
    while (!this.#unread.includes(wanted)) {
      if (this.#isBroken) throw new Error(STOPPED);
      this.#changed = deferred();
      await this.#changed.promise;
    }
    this.#unread.splice(this.#unread.indexOf(wanted), 1);
  }

  /** Like `receive`, with a timeout: for a message that waits for neither the user nor the disk. */
  async receiveSoon(wanted: FromWorker): Promise<void> {
    const hasArrived = await within(ANSWER_WITHIN, this.receive(wanted).then(() => true));
    if (!hasArrived) throw new Error(STOPPED);
  }

  break(): void {
    this.#isBroken = true;
    this.#changed.resolve();
  }
}

/** Stays one chunk behind, so that a file which fails at its very end has not reached its declared length. */
function writerTo(channel: WorkerChannel): ChunkWriter {
  let held: Uint8Array | undefined;

  async function send(message: FromPage | undefined): Promise<void> {
    if (!message) return;
    await channel.receive("more");
    channel.send(message);
  }

  return {
    async write(chunk) {
      await send(held);
      held = chunk.slice();
    },
    async close() {
      await send(held);
      await send("end");
      await channel.receive("ended");
    },
    abort() {
      channel.send("fail");
      channel.break();
      return Promise.resolve();
    },
  };
}
