import process from "node:process";

/** `npm run soak` sets PIPEDROP_SOAK; without it the same tests run briefly, as part of `npm run test:slow`. */
const FULL = Boolean(process.env.PIPEDROP_SOAK);

export const SEED = Number(process.env.PIPEDROP_SEED ?? 1);
export const OPTIONS = { timeout: FULL ? 850_000 : 240_000 };

/** An amount of work: one for the soak, and one for its short version. */
export const scaled = (full, short) => FULL ? full : short;
