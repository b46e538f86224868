/**
 * A page names itself in the query of its requests, by 32 random hex digits. A dot and a label may follow, which names
 * one of its attempts.
 *
 * A GET with that query and `Pipedrop-Probe` watches those attempts. Its reply has a line `FATE LABEL` for each, another
 * whenever that changes, and empty lines meanwhile. Its last line is a {@link Farewell}. A server that cannot tell
 * answers 204.
 */
export const PAGE = "pipedrop-page";

/** What has become of an attempt. It is `sent` if nothing broke, yet nothing shows that the client has the whole. */
export type Fate = "waiting" | "moving" | "broken" | "sent" | "whole";

/** Why a watch ends: nothing has been under way for a while, or the link has come to its end. */
export type Farewell = "idle" | "spent" | "stopped";
