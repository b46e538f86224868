import type { Item } from "./item.ts";
import type { Kit } from "./kit.ts";
import type { Call } from "./request.ts";

/** The tus requests of one batch. */
export interface TusClient {
  /** The most bytes in one request. */
  chunk: number;
  /** Whether the server has given this batch a turn. */
  admitted?: boolean;
  /** Words of the server's that hold for every file, such as that the link is spent. */
  refusal?: string;
  ask(method: string, url: string, headers?: Record<string, string | number>, body?: Blob): Call;
  create(item: Item): Call;
  /** The address of the upload that a request created. */
  addressIn(xhr: XMLHttpRequest): string;
}

/** One item's upload. */
export interface Upload {
  ended: Promise<void>;
  /** Tries again now, for when the network or the page has come back. */
  hurry(): void;
  /** Ends what is under way, once the item's state is `cancelled`. */
  stop(): void;
}

/** Makes the client for a batch of `count` files. */
export function tusClient(kit: Kit, endpoint: string, batch: string, count: number): TusClient {
  const base64 = (text: string) => btoa(String.fromCharCode(...new TextEncoder().encode(text)));
  const client: TusClient = {
    // Well below what Cloudflare allows in a request.
    chunk: 32 << 20,
    ask(method, url, headers, body) {
      // A request that gives up loses its place in the queue.
      const call = kit.request(method, url, method === "POST" && !client.admitted ? 90_000 : undefined);
      for (const [name, value] of Object.entries({ "Tus-Resumable": "1.0.0", ...headers })) {
        call.xhr.setRequestHeader(name, `${value}`);
      }
      // The caller adds its listeners first.
      queueMicrotask(() => call.xhr.send(body));
      return call;
    },
    // Creation never carries the last byte, nor an empty file's length: were its answer lost, the retry would store
    // the file twice, and use up the place of another in the batch.
    create({ blob, path }) {
      const filename = path.split("/").pop();
      const relativePath = path !== filename && path;
      const metadata = Object.entries({ filename, relativePath, filetype: blob.type, batch, batchCount: count });
      return client.ask("POST", endpoint, {
        ...blob.size ? { "Upload-Length": blob.size } : { "Upload-Defer-Length": 1 },
        "Upload-Metadata": metadata.filter((pair) => pair[1]).map(([key, value]) => `${key} ${base64(`${value}`)}`)
          .join(),
      });
    },
    addressIn: (xhr) => new URL(xhr.getResponseHeader("Location")!, endpoint).href,
  };
  return client;
}

/** Sends an item until it is stored, refused or cancelled. It outlasts any break in the connection. */
export function tusUpload(client: TusClient, item: Item, onCreate: () => void): Upload {
  const { blob } = item;
  let call: Call | undefined;
  let wake: (() => void) | undefined;
  let offset: number | undefined;
  let span = 4 << 20;
  let best = 0;
  let failures = 0;
  let restarts = 0;
  let maybeWhole = false;

  function patch(start: number): Call {
    const began = Date.now();
    const body = blob.slice(start, start + Math.min(span, client.chunk));
    const made = client.ask("PATCH", item.url!, {
      "Content-Type": "application/offset+octet-stream",
      "Upload-Offset": start,
      "Upload-Length": blob.size,
    }, body);
    const last = maybeWhole = start + body.size === blob.size;
    made.xhr.upload.onprogress = ({ loaded }) => {
      const stride = Math.max(0, start + loaded - item.sent);
      item.moved += stride;
      item.sent = start + loaded;
      // Progress is told at intervals, and not at all for what went out just before a break.
      maybeWhole = last && blob.size - item.sent <= 3 * stride;
    };
    // Chromium repeats a cut request in full before it reads the refusal, so each is kept to some five seconds.
    made.xhr.onload = () => span = Math.round(Math.max(1 << 18, body.size * Math.min(4, 5000 / (Date.now() - began))));
    return made;
  }

  function accept(xhr: XMLHttpRequest): void {
    if (!item.url) {
      item.url = client.addressIn(xhr);
      client.admitted = true;
      onCreate();
    }
    item.sent = offset = Number(xhr.getResponseHeader("Upload-Offset"));
    if (offset > best) failures = 0;
    best = offset;
    item.note = "";
    item.unconfirmed = maybeWhole = false;
    const name = xhr.getResponseHeader("Pipedrop-Name");
    if (name === null) return;
    item.state = "done";
    item.storedAs = decodeURIComponent(name);
    item.hasResult = !!xhr.getResponseHeader("Pipedrop-Reply");
  }

  async function recover(xhr: XMLHttpRequest): Promise<void> {
    const { status } = xhr;
    const fail = (note: string) => void Object.assign(item, { state: "failed", note });
    let error: { code?: string; message?: string } = {};
    try {
      error = { ...JSON.parse(xhr.responseText).error };
    } catch {
      // The answer to HEAD, or a proxy's.
    }
    const words = error.message ?? `The server refused it (HTTP ${status})`;
    offset = undefined;
    if (item.url && (status === 404 || status === 410) && restarts++ < 5) {
      item.url = "";
      item.sent = best = 0;
      item.unconfirmed = maybeWhole = false;
    } else if (status === 413 && !error.code && client.chunk > 1 << 18) {
      // A proxy's limit on one request.
      client.chunk /= 4;
    } else if (
      /^(0|408|423|429|50[234]|52.)$/.test(`${status}`) || /^(disconnected|wrong_offset|superseded)$/.test(error.code!)
    ) {
      // A file that has changed or gone fails just as a broken connection does.
      if (!await blob.slice(0, 1).arrayBuffer().catch(() => {})) {
        return fail("Cannot read it: it has changed or is gone");
      }
      item.note = status === 429 || error.code === "stopped" ? words : "Connection lost";
      item.unconfirmed = maybeWhole && failures > 2;
      const pause = Number(xhr.getResponseHeader("Retry-After")) * 1000 || Math.min(250 * 2 ** failures++, 8000);
      if (item.state !== "sending") return;
      await new Promise<void>((resolve) => setTimeout(wake = resolve, pause));
    } else {
      if (!item.url && /^(40[134]|410)$/.test(`${status}`)) client.refusal = words;
      fail(words);
    }
  }

  async function step(): Promise<void> {
    call = !item.url ? client.create(item) : offset === undefined ? client.ask("HEAD", item.url) : patch(offset);
    const xhr = await call.ended;
    // A captive portal answers 200 as well.
    if (xhr.status < 300 && xhr.getResponseHeader("Upload-Offset")) accept(xhr);
    else if (item.state === "sending") await recover(xhr);
  }

  async function run(): Promise<void> {
    while (item.state === "sending") await step();
    // A cancellation may have come too late.
    offset = undefined;
    if (maybeWhole && item.state === "cancelled") await step();
  }

  return {
    ended: run(),
    hurry() {
      failures = 0;
      call?.doubt();
      wake?.();
    },
    stop() {
      wake?.();
      // An upload that is being created can be deleted only once its address has come.
      if (item.url || !client.admitted) call?.xhr.abort();
    },
  };
}
