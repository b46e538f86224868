/** The upload engine, as the page sets it up. */
import { RetryingClient } from "../../http/retrying-client.ts";
import { TusClient } from "../../uploader/tus-client.ts";
import { type XhrBody, XhrClient } from "./request.ts";

const MIB = 1024 * 1024;

/** The tus client of one batch. */
export class PageClient extends TusClient<XhrBody> {
  /** Whether the server has said that the link takes no more. */
  isLinkSpent = false;
  /** A message of the server's that holds for every file, such as that the link is spent. Empty if there is none. */
  refusal = "";
  readonly #transport: XhrClient;

  constructor(link: string) {
    const transport = new XhrClient();
    const http = new RetryingClient(transport, { patience: Infinity, delays: [250, 8000], hasAnswered: true });
    super(http, { url: new URL(`${link}.tus`), isPipedrop: true, defersLength: true }, {
      firstPieceSize: 4 * MIB,
      maxPieceSize: 32 * MIB,
      // Chromium repeats a cut request in full before it reads the refusal, so each is kept short.
      pieceDuration: 5000,
      cleanUpWithin: Infinity,
      repeatsRequests: true,
    });
    this.#transport = transport;
  }

  /** For when the network or the page has come back. */
  retryNow(): void {
    this.#transport.shortenTimeouts();
    this.http.retryNow();
  }
}
