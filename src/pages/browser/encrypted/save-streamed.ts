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

/** Plain HTTP has neither, and some private modes have no workers. */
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

/** The worker of one download. Its scope is its own and below the link, so it controls no page and meets no other. */
class SavingWorker {
  readonly #script: string;
  readonly #scope: string;
  readonly #lines: Line[] = [];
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

  /** Has a frame ask for a file. Its address tells nothing of it. */
  async request(file?: Order["file"]): Promise<Line> {
    const line = new Line(this.#worker!);
    const order: Order = { url: this.#scope + this.#lines.push(line), file };
    this.#worker!.postMessage(order, [line.farEnd]);
    await line.promptly("ready");
    this.#frames.push(document.body.appendChild(element("iframe", { hidden: true, src: order.url })));
    await line.promptly("asked");
    return line;
  }

  /** Lets the worker unregister itself. */
  dismiss(): void {
    this.#unlock?.();
  }

  /** Clears up after a worker that never ran, or has been stopped. */
  discard(): void {
    for (const line of this.#lines) line.break();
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

/** The messages about one request. */
class Line {
  readonly #channel = new MessageChannel();
  readonly #unread: FromWorker[] = [];
  #news = deferred();
  #isBroken = false;

  constructor(worker: ServiceWorker) {
    this.#channel.port1.onmessage = ({ data }: MessageEvent<FromWorker>) => {
      if (data === "drowsy") return worker.postMessage(WAKE);
      if (data === "cancelled") return this.break();
      this.#unread.push(data);
      this.#news.resolve();
    };
  }

  get farEnd(): MessagePort {
    return this.#channel.port2;
  }

  send(message: FromPage): void {
    this.#channel.port1.postMessage(message, typeof message === "string" ? [] : [message.buffer]);
  }

  /** Waits for a message, and takes it. */
  async heard(wanted: FromWorker): Promise<void> {
    while (!this.#unread.includes(wanted)) {
      if (this.#isBroken) throw new Error(STOPPED);
      this.#news = deferred();
      await this.#news.promise;
    }
    this.#unread.splice(this.#unread.indexOf(wanted), 1);
  }

  /** The same for one that depends on nobody's pace. */
  async promptly(wanted: FromWorker): Promise<void> {
    const isHeard = await within(ANSWER_WITHIN, this.heard(wanted).then(() => true));
    if (!isHeard) throw new Error(STOPPED);
  }

  break(): void {
    this.#isBroken = true;
    this.#news.resolve();
  }
}

/** Stays one chunk behind, so that a file which fails at its very end has not reached its declared length. */
function writerTo(line: Line): ChunkWriter {
  let held: Uint8Array | undefined;

  async function send(message: FromPage | undefined): Promise<void> {
    if (!message) return;
    await line.heard("more");
    line.send(message);
  }

  return {
    async write(chunk) {
      await send(held);
      held = chunk.slice();
    },
    async close() {
      await send(held);
      await send("end");
      await line.heard("ended");
    },
    abort() {
      line.send("fail");
      line.break();
      return Promise.resolve();
    },
  };
}
