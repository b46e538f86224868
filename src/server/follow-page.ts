import type { FollowPage } from "../transfer/page-log.ts";

/** Loads the page log on first use. Only our own connections have this, so an edge build includes none of that code. */
export const followPage: FollowPage = async (...args) =>
  await (await import("../transfer/page-log.ts")).followPage(...args);
