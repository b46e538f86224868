/** Which tunnel a path names, and how a command asks for one. */
import { decodePath } from "../http/header-value.ts";
import { sameSecret } from "../lib/same-secret.ts";
import { withoutStrayEnd } from "../lib/stray-text.ts";
import type { Channel, Closing } from "./channel.ts";
import { SUBPROTOCOL } from "./frames.ts";
import { refusal, type RefusalKind } from "./refusals.ts";
import { CLOSE } from "./wire.ts";

/** A command's claim to a tunnel. */
export interface TunnelClaim {
  name: string;
  /** A random id that the command chooses, by which the relay recognises it when it reconnects. */
  holder: string;
}

/** Where commands dial, with the tunnel's name after it. */
const DIAL_PATH = "/.relay/";
const HOLDER_HEADER = "pipedrop-holder";
/** The host and port of the URL that a command dialled. */
export const HOST_HEADER = "pipedrop-host";
const MAX_NAME = 200;
/** Milliseconds that a tunnel's holder has to show that it still runs, when another command wants its name. */
const ANSWER_WITHIN = 5000;

/** Milliseconds for which a relay knows what became of a tunnel. */
export const REMEMBER_FOR = 10 * 60_000;

/**
 * The tunnel that a path's first segment names; nothing where it can name none. Spellings that a link's own handler may
 * take for the same, such as capitals or a bracket at the end, give one name.
 */
export function tunnelName(pathname: string): string | undefined {
  const name = withoutStrayEnd(decodePath(pathname.split("/")[1] ?? "")).toLowerCase();
  return name === "" || name.startsWith(".") || name.length > MAX_NAME ? undefined : name;
}

export function isDial(pathname: string): boolean {
  return pathname.startsWith(DIAL_PATH);
}

/** The path below the relay's URL, and the headers, with which a command dials. */
export function dialRequest(
  { name, holder }: TunnelClaim,
  token: string,
): { path: string; headers: Record<string, string> } {
  return {
    path: DIAL_PATH.slice(1) + encodeURIComponent(name),
    headers: { authorization: `Bearer ${encodeURIComponent(token)}`, [HOLDER_HEADER]: holder },
  };
}

/** Parses a dial request, and throws a refusal unless it is of our version and has the token. */
export function checkDial(
  pathname: string,
  header: (name: string) => string | null | undefined,
  token: string,
): TunnelClaim {
  const offered = (header("sec-websocket-protocol") ?? "").split(",").map((name) => name.trim());
  if (header("upgrade")?.toLowerCase() !== "websocket") throw refusal("upgrade");
  if (!offered.includes(SUBPROTOCOL)) throw refusal("version");
  const [, given = ""] = /^Bearer (.*)$/i.exec(header("authorization") ?? "") ?? [];
  if (!token || !sameSecret(decodePath(given), token)) throw refusal("token");
  const name = tunnelName(pathname.slice(DIAL_PATH.length - 1));
  const holder = header(HOLDER_HEADER);
  if (name === undefined || !holder || holder.length > MAX_NAME) throw refusal("malformed");
  return { name, holder };
}

/**
 * Closes the tunnel that has a claim's name, or throws if another running command holds it. A laptop that has changed
 * its network, or lost power, leaves a socket that only looks open.
 */
export async function makeWay(held: { holder: string; channel: Channel }, { holder }: TunnelClaim): Promise<void> {
  if (held.holder !== holder && await held.channel.answers(ANSWER_WITHIN)) throw refusal("taken");
  held.channel.close(CLOSE.dropped, "another connection has taken its path");
}

/** What visitors are told of a tunnel that has ended in this way. */
export function afterClosing({ code }: Closing): Extract<RefusalKind, "unknown" | "spent" | "away"> {
  if (code === CLOSE.done) return "unknown";
  return code === CLOSE.spent ? "spent" : "away";
}
