/** Turns the plaintext that one page posts into a download. It has no key, stores nothing and fetches nothing. */
import { contentDisposition } from "../../../http/content-disposition.ts";
import { deferred, pause } from "../../../lib/timers.ts";
import { type FromPage, type FromWorker, holdLock, lockOf, type Order, WAKE } from "./worker-messages.ts";

interface MessageToWorker extends MessageEvent<Order | typeof WAKE> {
  waitUntil(work: Promise<unknown>): void;
}

interface RequestToWorker {
  request: Request;
  respondWith(response: Response): void;
}

/** Firefox stops a worker after 30 s without an event. The timer is here because hidden pages are throttled. */
const KEEP_ALIVE_MS = 5000;
/**
 * The delay before unregistering, which may stop the worker at once. No event says that a download has seen the end of
 * its stream, and Firefox treats the download of a stopped worker as complete.
 */
const LINGER_MS = 3000;

const worker = globalThis as unknown as {
  registration: ServiceWorkerRegistration;
  onmessage(event: MessageToWorker): void;
  onfetch(event: RequestToWorker): void;
};
const { scope } = worker.registration;

const answers = new Map<string, () => Response>();
const openStreams = new Set<ReadableStreamDefaultController>();
let watching: Promise<void> | undefined;

worker.onmessage = (event) => {
  if (event.data !== WAKE) event.waitUntil(take(event.data, event.ports[0]!));
};

worker.onfetch = (event) => {
  const { url } = event.request;
  event.respondWith(answers.get(url)?.() ?? Response.error());
  answers.delete(url);
};

async function take({ url, file }: Order, port: MessagePort): Promise<void> {
  const tell = (message: FromWorker) => port.postMessage(message);
  await (watching ??= watchPage(tell));
  answers.set(url, () => {
    tell("asked");
    return file ? new Response(bodyFrom(port), { headers: headersOf(file) }) : new Response(null, { status: 204 });
  });
  tell("ready");
}

/** Stays awake until the page is done, closed or has crashed. Then it fails what has not ended, and unregisters. */
async function watchPage(tell: (message: FromWorker) => void): Promise<void> {
  await holdLock(lockOf("worker", scope));
  const timer = setInterval(() => tell("drowsy"), KEEP_ALIVE_MS);
  navigator.locks.request(lockOf("page", scope), async () => {
    clearInterval(timer);
    openStreams.forEach(fail);
    await pause(LINGER_MS);
    await worker.registration.unregister();
  });
}

/** Asks for a chunk only when the browser does, so that a slow disk slows the page. */
function bodyFrom(port: MessagePort): ReadableStream<Uint8Array> {
  const tell = (message: FromWorker) => port.postMessage(message);
  let answered = deferred();
  return new ReadableStream({
    start(stream) {
      openStreams.add(stream);
      port.onmessage = ({ data }: MessageEvent<FromPage>) => {
        answered.resolve();
        if (data === "fail") return fail(stream);
        if (data !== "end") return stream.enqueue(data);
        openStreams.delete(stream);
        stream.close();
        tell("ended");
      };
    },
    // One "more" at a time. A second would leave a chunk in the stream's queue when the page is told "ended".
    pull() {
      answered = deferred();
      tell("more");
      return answered.promise;
    },
    cancel: () => tell("cancelled"),
  }, { highWaterMark: 0 });
}

function fail(stream: ReadableStreamDefaultController): void {
  stream.error(new TypeError("The download has failed"));
}

function headersOf({ name, size }: NonNullable<Order["file"]>): Headers {
  const headers = new Headers({
    "content-type": "application/octet-stream",
    "content-disposition": contentDisposition("attachment", name),
    "content-security-policy": "default-src 'none'",
    "x-content-type-options": "nosniff",
    "cache-control": "no-store",
  });
  if (size !== undefined) headers.set("content-length", String(size));
  return headers;
}
