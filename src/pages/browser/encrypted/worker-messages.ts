/** What the download page and its service worker tell each other. */

/** Tells the worker to answer the next request for `url`. It is posted with a port for all later messages. */
export interface Order {
  url: string;
  /** Without a file, the answer is empty, and only shows that the worker gets the page's requests. */
  file?: { name: string; size?: number };
}

/** Posted to the worker, since only an event keeps it from being stopped as idle. */
export const WAKE = "wake";

/** Through the port. The page sends one chunk, or the end, for each "more". */
export type FromPage = Uint8Array | "end" | "fail";
export type FromWorker = "ready" | "asked" | "more" | "ended" | "cancelled" | "drowsy";

/** The page and the worker each hold a lock while they live, so that the other learns when they end. */
export function lockOf(holder: "page" | "worker", scope: string): string {
  return `pipedrop ${holder} ${scope}`;
}

/** Takes a lock, and gives the function that lets it go. */
export function holdLock(name: string): Promise<() => void> {
  return new Promise((resolve, reject) => {
    navigator.locks.request(name, () => new Promise<void>((release) => resolve(release))).catch(reject);
  });
}
