/** What this process is doing with each request that a client may send a probe about. */

/** Milliseconds without a byte of the body after which it is the client's side that keeps a request waiting. */
const STARVED_AFTER = 5000;

/** They belong to the process, since an application may make a new handler for each request. */
const byId = new Map<string, OpenRequest>();
const byRequest = new WeakMap<Request, OpenRequest>();

export class OpenRequest {
  /** When the read of the body began that has yet to return. */
  readingSince?: number;
  /** The bytes of the reply's content that have gone out. Absent unless a stage counts them, and then calls `close`. */
  sent?: number;
  /** Whether bytes that have gone out may be in a proxy that waits for more, while we too wait for more. */
  mayBeBuffered = false;
  readonly #id: string;

  constructor(request: Request, id: string) {
    this.#id = id;
    byId.set(id, this);
    byRequest.set(request, this);
  }

  static of(request: Request): OpenRequest | undefined {
    return byRequest.get(request);
  }

  /** Whether we are the reason why a client hears nothing more, after so many bytes of the reply. */
  static isHeld(id: string, received: number): boolean {
    const open = byId.get(id);
    if (!open) return false;
    const { readingSince = Infinity, sent = 0, mayBeBuffered } = open;
    return Date.now() - readingSince < STARVED_AFTER && (sent <= received || mayBeBuffered);
  }

  /** Nothing more will be sent. */
  close(): void {
    if (byId.get(this.#id) === this) byId.delete(this.#id);
  }
}
