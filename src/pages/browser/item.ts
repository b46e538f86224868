/** One file, or the text, on its way. */
export interface Item {
  blob: Blob;
  /** Its name with its folders. Empty for the text, which the server names. */
  path: string;
  /** Tells it from other files, across reloads too. */
  key: string;
  /** `barred` is known to be refused, and is never sent. */
  state: "ready" | "barred" | "sending" | "done" | "failed" | "cancelled";
  /** How far it is, in bytes. */
  sent: number;
  /** Bytes that this page has put on the wire, repeats included. */
  moved: number;
  /** Why it is held up, or why it failed. */
  note?: string;
  /** Whether its last byte may have gone out, and the server has been silent since. */
  unconfirmed?: boolean;
  /** Its tus address. */
  url?: string;
  /** The name that the server stored it under. */
  storedAs?: string;
  /** Whether the server has a result to fetch. */
  hasResult?: boolean;
}
