/**
 * The messages of an upload that has a manifest, beside the manifest itself. The answer to a manifest and the receipt
 * have one form: JSON Lines, with a head and then an outcome for each entry, in the manifest's order.
 */

export const RECEIPT_VERSION = 1;
/** In the reply to OPTIONS at a tus endpoint that takes manifests. */
export const MANIFEST_HEADER = "pipedrop-manifest";
/** That header's value: whether an upload may carry several files, or only one. */
export type ManifestSupport = "bundles" | "files";
/** The key in tus metadata that ties a request to the answer that gave out this ticket. */
export const TICKET_METADATA = "pipedropTicket";
/** The code for a ticket that no longer holds, as after a restart or a lost turn. The manifest is to be sent again. */
export const NO_TICKET = "no_ticket";
export const MAX_PARTS = 1000;
/** The most entries that one request may ask about. */
export const MAX_ASKED = 5000;

/** What an upload's manifest has in its head. */
export interface ManifestHead {
  /** The transfer's secret id. */
  id: string;
  /** The ids of unfinished transfers that this one is to continue, if the receiver has one of them. */
  earlier?: string[];
  /** The ids of unfinished transfers that will never be continued, so that the receiver need keep nothing for them. */
  abandons?: string[];
  /** The one of `earlier` that this same page began. Nobody is sending it any more, so it gives up its turn at once. */
  replaces?: string;
  /**
   * Set where the entries add to the earlier ones, as files do that are picked on a page. A top-level file that differs
   * from an earlier one of its name is then another file, and not an edit.
   */
  adds?: boolean;
  /** Random, and repeated in the reply. */
  nonce: string;
  /** On an encrypted link: what the keys of all later messages and content are derived from. */
  secret?: string;
}

export type Outcome =
  /** In a receipt: missing. With a hash, the bytes before `offset` are to be kept only if it is right. */
  | { state: "wanted"; offset?: number; sha256?: string }
  | {
    state: "stored";
    /** Its path at the receiver, where that differs. */
    path?: string;
    /** A stream's bytes. */
    size?: number;
    /** The id of the upload whose result has yet to be fetched. */
    result?: string;
    /** What was left out of an archive that was unpacked. */
    skipped?: string[];
  }
  /** The entries of a folder that is refused have its message. */
  | { state: "refused"; code: string; message: string }
  /** A link or an empty folder that is left out, and why. The transfer is whole without it. */
  | { state: "skipped"; message: string };

export interface Answer {
  /** The id that the transfer has at the receiver. */
  id: string;
  ticket: string;
  /** Whether the receiver knew the transfer. */
  continues: boolean;
}

export interface Receipt {
  /** Whether the transfer has counted. */
  isWhole: boolean;
  isLinkSpent: boolean;
  /** The files of earlier manifests that are still missing. */
  missing: string[];
}

/** An entry's index, and the offset from which an upload carries its content. */
export type Part = [index: number, offset: number];

/** The line that the content of each upload begins with. The bytes of the parts follow, one after another. */
export function partsLine(ticket: string, parts: Part[]): Uint8Array<ArrayBuffer> {
  return new TextEncoder().encode(`${JSON.stringify({ version: RECEIPT_VERSION, ticket, parts })}\n`);
}
