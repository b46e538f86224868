import { PAGE } from "../../http/page-query.ts";
import { PROBE_HEADER, type ProbeAnswer, REQUEST_HEADER } from "../../http/probe.ts";
import { PRIVATE } from "../../transfer/exchange.ts";
import { OpenRequest } from "../../transfer/open-requests.ts";
import type { FollowPage } from "../../transfer/page-log.ts";
import type { Middleware } from "../context.ts";
import { hasOneProcess } from "../one-process.ts";

/** Answers the probes of our clients and pages, and keeps track of the requests that they may ask about. */
export const probes: Middleware = (c, next) => {
  const isPage = c.env.url.search.includes(PAGE) && hasOneProcess(c.env);
  const followPage = isPage && (c.env.connection as { followPage?: FollowPage }).followPage;
  if (!followPage) return requestProbes(c, next);
  return followPage(c.env, async (exchange) => {
    Object.assign(c.env, exchange);
    return await requestProbes(c, next) ?? c.res;
  });
};

const requestProbes: Middleware = async (c, next) => {
  const { request } = c.env;
  const asked = request.headers.get(PROBE_HEADER);
  if (asked !== null) {
    const [id = "", received] = asked.split(" ");
    const isHeld = OpenRequest.isHeld(id, Number(received));
    const answer: ProbeAnswer = isHeld ? "held" : hasOneProcess(c.env) ? "lost" : "unsure";
    return new Response(null, { status: 204, headers: { ...PRIVATE, [PROBE_HEADER]: answer } });
  }
  const id = request.headers.get(REQUEST_HEADER);
  if (id === null) return await next();
  // Without an adapter a request may be dropped with no word to us, and would stay on the list.
  const open = c.env.connection && new OpenRequest(request, id);
  try {
    await next();
  } finally {
    if (open?.sent === undefined) open?.close();
  }
  if (request.method === "OPTIONS") c.res.headers.set(PROBE_HEADER, "1");
};
