/** The flags by which a command finds a relay, and the token flag that `pipedrop relay` shares. */
import { optionalVariable } from "../../system/runtime/deno.ts";
import { type FlagTable, UsageError, type Values } from "../flags.ts";
import type { Plan } from "../plan.ts";
import { fileText, fingerprint, webUrl } from "../values.ts";

export const TOKEN = {
  "token-file": {
    type: "string",
    valueHint: "FILE",
    description: "Take the relay's token from a file, not from PIPEDROP_RELAY_TOKEN",
  },
} as const satisfies FlagTable;

export const RELAY = {
  relay: { type: "string", valueHint: "URL", description: "Serve the link through a relay; also from PIPEDROP_RELAY" },
  ...TOKEN,
  fingerprint: { type: "string", valueHint: "SHA256", description: "Trust the relay's self-signed certificate" },
} as const satisfies FlagTable;

/** The token, without the white space that a file or a paste leaves around it. */
export function tokenOf(flags: Values<typeof TOKEN>): string | undefined {
  const file = flags["token-file"];
  const text = file === undefined ? optionalVariable("PIPEDROP_RELAY_TOKEN") : fileText(file);
  const token = text?.trim().split(/[\r\n]/)[0]?.trim();
  if (token === "") throw new UsageError("The relay's token is empty");
  return token;
}

/** The relay that the flags or the environment name. */
export function relayOf(flags: Values<typeof RELAY>): Plan["relay"] {
  const text = flags.relay ?? (optionalVariable("PIPEDROP_RELAY") || undefined);
  if (text === undefined) {
    const stray = (["token-file", "fingerprint"] as const).find((name) => flags[name] !== undefined);
    if (stray) throw new UsageError(`--${stray} needs --relay`);
    return undefined;
  }
  const source = flags.relay === undefined ? "PIPEDROP_RELAY" : "--relay";
  const url = webUrl(source, text.replace(/^ws(?=s?:\/\/)/i, "http"));
  if (url.username || url.password) throw new UsageError(`${source} takes no login; the token stands for it`);
  if (flags.fingerprint !== undefined && url.protocol !== "https:") {
    throw new UsageError("--fingerprint needs a relay whose URL begins with https");
  }
  const token = tokenOf(flags);
  if (!token) throw new UsageError("The relay needs its token, from PIPEDROP_RELAY_TOKEN or --token-file");
  return { url, token, fingerprint: fingerprint(flags.fingerprint) };
}
