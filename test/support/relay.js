import { start } from "./pipedrop.js";

export const TOKEN = "a-token-for-the-tests";
/** The environment of a relay, and of the commands that use it. */
export const WITH_TOKEN = { PIPEDROP_RELAY_TOKEN: TOKEN };

/** Starts `pipedrop relay` on loopback. The options and the result are those of `start`. */
export function startRelay(t, runtime, args = [], options = {}) {
  return start(t, runtime, ["relay", ...args], { ...options, env: { ...WITH_TOKEN, ...options.env } });
}

/** `start` for a command that listens nowhere, and serves its link through the relay at `url`. */
export function startThrough(t, runtime, { url }, args, options = {}) {
  return start(t, runtime, args, { listen: ["--relay", url], ...options, env: { ...WITH_TOKEN, ...options.env } });
}
