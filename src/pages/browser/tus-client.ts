/** The upload engine, as the page sets it up. */
import { type HttpReply, type HttpRequest, RefusalError, type TransientError } from "../../http/client.ts";
import { RELAY_HEADER } from "../../http/relay.ts";
import { RetryingClient } from "../../http/retrying-client.ts";
import { WatchedClient } from "../../http/watched-client.ts";
import { TransferError } from "../../lib/transfer-error.ts";
import { TusClient } from "../../uploader/tus-client.ts";
import { LONGEST_SILENCE } from "./fetch-client.ts";
import { askLink, keepTrying } from "./reach.ts";
import { XHR, type XhrBody } from "./request.ts";
import { GONE } from "./states.ts";
import type { LinkFacts } from "./upload-states.ts";

const MIB = 1024 * 1024;
/** Milliseconds for which an upload that is over, or cancelled, waits for the receiver to take note. */
export const CANCEL_WITHIN = 3000;

/** The page's tus client, which keeps what its requests have shown of the link. */
export class PageClient extends TusClient<XhrBody> implements LinkFacts {
  isLinkSpent = false;
  absence: LinkFacts["absence"];
  problem = "";
  losses = 0;
  readonly #transport: WatchedClient<XhrBody>;
  #checking?: AbortController;

  constructor(link: string) {
    const transport = new WatchedClient(XHR, LONGEST_SILENCE);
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

  override async request(request: HttpRequest<XhrBody>): Promise<HttpReply> {
    const reply = await super.request(request);
    this.forgetTrouble();
    return reply;
  }

  /** Notes why a request is being tried again. */
  onRetry({ code, refusal }: TransientError): void {
    const reason = (code === "busy" || code === "stopped") && refusal?.reason;
    this.problem = reason || "Connection lost";
    if (reason) return;
    this.losses++;
    this.checkLink();
  }

  /** Asks until the link answers. A failed upload does not tell a lost connection from a login or an ended command. */
  async checkLink(): Promise<void> {
    if (this.#checking) return;
    const { signal } = this.#checking = new AbortController();
    const onAbsence: Parameters<typeof keepTrying>[1] = (absence) => {
      if (this.absence !== "gone" || absence !== "unreachable") this.absence = absence;
    };
    while (!await keepTrying(() => askLink(), onAbsence, signal).catch(() => {})) {
      if (signal.aborted) return;
      this.absence = "gone";
    }
    if (this.absence) this.retryNow();
    this.absence = this.#checking = undefined;
  }

  forgetTrouble(): void {
    this.#checking?.abort();
    this.absence = this.#checking = undefined;
    this.problem = "";
    this.losses = 0;
  }

  /** Why an item has failed, for its row. It notes an error that says that the link takes no more. */
  problemOf(error: unknown): string {
    if (!(error instanceof RefusalError)) {
      const isReply = error instanceof TransferError && error.code === "bad_reply";
      return isReply ? error.message : "Cannot read it: it has changed or is gone";
    }
    const { status, code, reason, replyHeaders } = error;
    // Another command has the port by now.
    if (status === 404) return GONE;
    const isSpentAtRelay = replyHeaders.get(RELAY_HEADER) === "spent";
    if (isSpentAtRelay || code === "wrong_key" || (code === "spent" && reason)) this.isLinkSpent = true;
    return isSpentAtRelay ? "This link has been used" : reason ?? error.message;
  }

  /** For when the network or the page has come back. */
  retryNow(): void {
    this.#transport.hurry();
    this.http.retryNow();
  }
}
