import type { FollowPage } from "../transfer/page-log.ts";

/** An adapter brings this with its connections, so that an edge build, which could not use it, includes none of it. */
export const followPage: FollowPage = async (...args) =>
  await (await import("../transfer/page-log.ts")).followPage(...args);
