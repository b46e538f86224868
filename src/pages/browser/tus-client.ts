/** The upload engine, as the page sets it up. */
import { RefusalError, type TransientError } from "../../http/client.ts";
import { RELAY_HEADER } from "../../http/relay.ts";
import { RetryingClient } from "../../http/retrying-client.ts";
import { WatchedClient } from "../../http/watched-client.ts";
import { TransferError } from "../../lib/transfer-error.ts";
import { TusClient } from "../../uploader/tus-client.ts";
import { LONGEST_SILENCE } from "./fetch-client.ts";
import { XHR, type XhrBody } from "./request.ts";

const MIB = 1024 * 1024;
export const FAILURES_BEFORE_UNCONFIRMED = 3;

/** The tus client of one batch. */
export class PageClient extends TusClient<XhrBody> {
  /** Whether the server has said that the link takes no more. */
  isLinkSpent = false;
  readonly #transport: WatchedClient<XhrBody>;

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

  /** Why an item has failed, for its row. It notes an error that says that the link takes no more. */
  problemOf(error: unknown): string {
    if (!(error instanceof RefusalError)) {
      const isReply = error instanceof TransferError && error.code === "bad_reply";
      return isReply ? error.message : "Cannot read it: it has changed or is gone";
    }
    const { code, reason, replyHeaders } = error;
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

/** Why a request is being tried again. */
export function retryProblem({ code, refusal }: TransientError): string {
  return (code === "busy" || code === "stopped") && refusal?.reason || "Connection lost";
}
