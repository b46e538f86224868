import type { TransferEvent } from "../../transfer/events.ts";
import type { Offer } from "../plan.ts";

/** What is known once the listeners are bound. */
export interface Listening {
  /** Every form of the link; the one that a phone can reach comes first. */
  urls: string[];
  offer: Offer;
  /** The path of the UNIX socket that the first link is reached through. */
  unix?: string;
  /** Whether this is the one connection of inetd, which nobody needs a link for. */
  inetd: boolean;
  /** The user name to log in with; empty where any will do, absent where there is no login. */
  user?: string;
  /** A self-signed certificate in PEM, and its SHA-256 fingerprint. */
  certificate?: { cert: string; fingerprint: string };
  /** Transfers that the link allows; Infinity for no end. */
  count: number;
}

/** How a run ended. */
export type Ending = "spent" | "timed-out" | "stopped" | "failed" | "disconnected";

/** Tells the operator what a run does. Text that it is given may be a client's, and is not yet safe to print. */
export interface Reporter {
  listening(info: Listening): void | Promise<void>;
  /** A new connection, with its address unless it is a UNIX socket or a pipe. */
  connection?(peer?: { address: string; port: number }): void;
  event(event: TransferEvent): void;
  /** Something worth knowing, which `--quiet` leaves out. */
  notice(text: string): void;
  /** Something that went wrong or was left out, which `--quiet` still shows. */
  warn(text: string): void;
  /** The last call. */
  end?(ending: Ending): void;
}
