import type { Visit } from "../../app/visits.ts";
import type { Wait } from "../../gate/long-waits.ts";
import type { TransferEvent } from "../../transfer/events.ts";
import { complain, type StreamName, write, writeTogether } from "./stdio.ts";

/** What a link is for, for those who announce it. */
export type LinkSummary =
  | { kind: "send"; name: string; size?: number }
  | { kind: "receive"; destination: string; unpacks?: boolean; replies?: boolean }
  | { kind: "exec"; program: string }
  | { kind: "redirect"; target: string };

/** The key of an encrypted link. */
export interface LinkKey {
  /** What follows every form of the link. */
  fragment: string;
  /** What `age` must be given: the identity of a download, or the recipient of an upload. */
  key: string;
}

/** What is known once the listeners are bound. */
export interface Listening {
  /** Every form of the link; the one that a phone can reach comes first. */
  urls: string[];
  offer: LinkSummary;
  /** Present on an encrypted link. Its fragment is in `urls` already. */
  encrypted?: LinkKey;
  /** The path of the UNIX socket that the first link is reached through. */
  unix?: string;
  /** Whether this is the one connection of inetd, which nobody needs a link for. */
  inetd: boolean;
  /** From where clients can come; absent for a UNIX socket or an inherited connection. */
  reach?: "network" | "proxy" | "this machine";
  /** The user name to log in with; empty where any will do, absent where there is no login. */
  user?: string;
  /** A self-signed certificate in PEM, and its SHA-256 fingerprint. */
  certificate?: { cert: string; fingerprint: string };
  /** That certificate, where it is the one that the first link presents. */
  pinned?: string;
  /** Transfers that the link allows; Infinity for no end. */
  count: number;
}

export type RunEnding = "spent" | "timed-out" | "stopped" | "failed" | "disconnected";

/** Tells the operator what a run does. Text that it is given may be a client's, and is not yet safe to print. */
export interface Reporter {
  listening(info: Listening): void | Promise<void>;
  /** A new connection, with its address unless it is a UNIX socket or a pipe. */
  connection?(peer?: { address: string; port: number }): void;
  event(event: TransferEvent): void;
  /** A visit that began no transfer. Visits are tracked only if this is present. */
  visit?(visit: Visit): void;
  /** A client has waited noticeably long for its turn. Waits are tracked only if this is present. */
  wait?(wait: Wait): void;
  /** Something worth knowing, which `--quiet` leaves out. */
  notice(text: string): void;
  /** Something that went wrong or was left out, which `--quiet` still shows. */
  warn(text: string): void;
  /** The last call. */
  end?(ending: RunEnding): void;
}

/** Says only what went wrong. */
export const quietReporter: Reporter = {
  listening() {},
  event(event) {
    if (event.event === "failed" && event.code !== "partial") complain(event.message);
  },
  notice() {},
  warn: complain,
};

/** Prints one JSON object a line. Where that is on stderr, warnings are events too, so that every line parses. */
export function jsonReporter(stream: StreamName): Reporter {
  return {
    listening({ urls, unix, certificate }) {
      write(stream, jsonLine({ event: "listening", url: urls[0], urls, unix, ...certificate }));
    },
    event(event) {
      if (event.event === "progress") return;
      writeTogether(stream, jsonLine(event), { urgent: event.event !== "start" });
    },
    notice() {},
    warn(message) {
      if (stream === "stderr") write(stream, jsonLine({ event: "warning", message }));
      else complain(message);
    },
  };
}

/** Characters that JSON leaves raw, and that a terminal would obey. */
const CONTROLS = /[\x7f-\x9f\u2028-\u202e\u2066-\u2069]/g;

/** An event as a line that is safe to print. */
export function jsonLine(event: object): string {
  const escape = (character: string) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return `${JSON.stringify(event).replace(CONTROLS, escape)}\n`;
}
