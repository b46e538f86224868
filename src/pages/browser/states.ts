/** What all pages' states have in common. Each page maps its own facts to a {@link View}, and shows nothing else. */

/**
 * - `ready`: nothing has begun.
 * - `waiting`: the link answers, and the wait is for something that it names, such as a turn or a result.
 * - `moving`: bytes are on their way.
 * - `offline`: the link does not answer, and the page is trying again.
 * - `unconfirmed`: the transfer may or may not be whole.
 * - `done` and `failed`: it is known to be whole, or not to be.
 * - `gone`: the link is spent, or has not answered for a long time.
 */
export type State = "ready" | "waiting" | "moving" | "offline" | "unconfirmed" | "done" | "failed" | "gone";

export interface View<Button extends string = string> {
  state: State;
  status?: string;
  alert?: string;
  /** The ids of the buttons to show. */
  buttons?: Button[];
}

/** Why a link does not answer: the device has no network, a proxy wants a login, or the reason is unknown. */
export type Absence = "offline" | "login" | "unreachable";

/** Milliseconds for which a link is unreachable before a page says that it has gone. */
export const GONE_AFTER = 30_000;

/** Milliseconds between the taps of a double tap, at most. */
export const DOUBLE_TAP = 500;

/** What a page says while it is trying again. */
export const ABSENT: Record<Absence, string> = {
  offline: "You are offline. This page goes on when you are back.",
  login: "You have to sign in again. Open the link in a new tab, sign in, and come back to this one.",
  unreachable: "The link does not answer. Trying again…",
};

export const GONE = "The link does not answer, so it was probably used or stopped. Ask for a new one.";
export const SPENT = "This link has been used. Ask for a new one.";
export const OPENING = "Opening the link…";
export const STARTING = "Starting…";
export const BUSY =
  "Another download is running. Yours is waiting, and starts after it unless that one uses the link up.";
export const LOOK = "Look in your browser's downloads";
