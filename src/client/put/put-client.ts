/** The upload engine, as `put` sets it up. */
import type { Chunks } from "../../lib/chunks.ts";
import { TusClient } from "../../uploader/tus-client.ts";
import type { TusEndpoint } from "./discover.ts";
import type { PutContext } from "./payload.ts";

/**
 * Just under what Cloudflare allows in a request, and a multiple of the 5 or 6 MiB in which services store parts. Each
 * request costs a round trip, and the server a sync.
 */
const PIECE_SIZE = 90 * 1024 * 1024;

/** Uploads at once. A small one is mostly round trips, and more large ones would only share the bandwidth. */
export const PARALLEL = { small: 12, large: 4 };

export class PutClient extends TusClient<Chunks> {
  declare readonly server: TusEndpoint;
  readonly context: PutContext;

  constructor(context: PutContext, endpoint: TusEndpoint) {
    let hasExplained = !endpoint.isPipedrop;
    super(context.http, endpoint, {
      firstPieceSize: PIECE_SIZE,
      maxPieceSize: PIECE_SIZE,
      pieceDuration: Infinity,
      cleanUpWithin: 1500,
      repeatsRequests: false,
      onQueued() {
        if (!hasExplained) context.notice("Waiting for a turn: someone else seems to be using the link");
        hasExplained = true;
      },
    });
    this.context = context;
  }
}
