import { TransferError } from "../lib/transfer-error.ts";
import type { Client } from "./gate.ts";

/** Marks a request as a page's, so that it can take the place of that page's earlier request for the same file. */
export interface PageClaim {
  /** The page's random id, which nobody else knows. */
  page: string;
  /** Names one press of a button. The browser repeats it when it resumes that download. */
  label?: string;
  /** The client's. */
  address?: string;
  /** Which file of a list it is for. */
  file?: string;
  /** The offset from which it asks for all the rest. Absent for a range that stops short, which replaces nothing. */
  from?: number;
  /** Set if the page only asks whether it would have to wait for somebody else. */
  asks?: boolean;
  /**
   * Called while this request has a turn, if a later one of its page asks for everything from an offset. That does not
   * end the turn: the request must still call `leave`.
   */
  onReplace?(from: number): void;
}

/** A client as our own gates see it. Any other gate ignores the claim, and lets the request wait. */
export interface PageClient extends Client {
  readonly claim?: PageClaim;
}

/** Whether a request may replace an earlier one. */
export function follows(claim: PageClaim | undefined, earlier: PageClaim | undefined): earlier is PageClaim {
  if (claim?.from === undefined || claim.page !== earlier?.page || claim.file !== earlier.file) return false;
  // A virus scanner fetches a download's very URL from the start, and from an address of its own.
  return claim.from > 0 || !claim.label || claim.label !== earlier.label || claim.address === earlier.address;
}

/** The error of a request that has been replaced. Like a range, it was only a part of a download, and no failure. */
export function replaced(): TransferError {
  return new TransferError(409, "partial", "The page has started again");
}
