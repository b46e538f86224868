import type { HeaderSource } from "../http/header-value.ts";
import { PAGE } from "../http/page-query.ts";
import { PROCEED } from "../pages/proceed.ts";
import { isRetry, RETRY } from "../pages/retry.ts";
import type { Exchange } from "../transfer/exchange.ts";

/** Programs that want the bytes, though some of them claim to be Mozilla or to accept HTML. */
const TOOL = new RegExp(
  [
    "^(curl|wget|httpie|xh|aria|axel|lftp|java|python|libwww|lwp|fetch|ruby|(www-)?mechanize|boto|aiobotocore)\\d*\\b",
    "^(google-api-|google-http-|google-cloud-|gcloud-)",
    "powershell|downloadmanager|winhttp|indy library",
  ].join("|"),
  "i",
);

/** Programs that fetch a link because it was pasted somewhere. A false match costs a person one click. */
const ROBOT = new RegExp(
  [
    "(?<!cu)bot|crawl|spider|preview|unfurl|embed|scrape|opengraph|metainspector|iframely|externalhit|facebookcatalog",
    "meta-external|synapse|cardyb|vkshare|kakaotalk-scrap|line-poker|googleother|google-|ms-office|microsoft office",
    "proofpoint|barracuda|mimecast",
  ].join("|"),
  "i",
);

/** Apps that preview links. Some give the same name to the browser in which they open one. */
const APP = new RegExp(
  [
    "whatsapp|telegram|slack|discord|skype|viber|snapchat|mattermost|rocket\\.chat|mastodon|pleroma|misskey|bluesky",
    "zulip|pinterest|microsoftteams",
  ].join("|"),
  "i",
);

/** Whether a request asks for a web page. */
export function wantsPage(request: { headers: HeaderSource }): boolean {
  return /\btext\/html\b/.test(request.headers.get("accept") ?? "") &&
    !TOOL.test(request.headers.get("user-agent") ?? "");
}

/**
 * A `previewer` (a prefetch too, and a problem page's retry), which no person asked to transfer anything; a `browser`
 * that has just arrived; or a client that is `ready`, being a tool or a person who has pressed the button.
 */
export type Visitor = "previewer" | "browser" | "ready";

export function visitorOf({ request, url, options }: Exchange): Visitor {
  const { headers } = request;
  const purposes = ["sec-purpose", "purpose", "x-purpose", "x-moz"].map((name) => headers.get(name)).join();
  if (/prefetch|prerender|preview/i.test(purposes)) return "previewer";
  const agent = headers.get("user-agent") ?? "";
  if (url.searchParams.has(PROCEED) || TOOL.test(agent)) return "ready";
  const isBrowser = agent.startsWith("Mozilla/") || wantsPage(request);
  // The address of a retry stays in the address bar, from where a person may give it to a tool.
  if (isBrowser && isRetry(url)) return "previewer";
  if (ROBOT.test(agent) || APP.test(agent)) return options.allowBots ? "ready" : "previewer";
  return isBrowser ? "browser" : "ready";
}

/**
 * Whether a request names an app, and is otherwise that of a phone's browser. It is shown all that a browser is. It
 * stays a previewer where its request would spend the link, since the app may be fetching for itself.
 */
export function isInAppBrowser(request: Request): boolean {
  const agent = request.headers.get("user-agent") ?? "";
  const isPhone = /^Mozilla\/5\.0 \((iPhone|iPad|Linux;.* Android).*AppleWebKit/.test(agent);
  return isPhone && APP.test(agent) && !ROBOT.test(agent) && wantsPage(request);
}

/** Whether a request is a browser's automatic one for the site's icon. */
export function wantsIcon({ request, path }: Exchange): boolean {
  return request.method === "GET" && isIconPath(path);
}

/** Whether a browser may ask for this path by itself. */
export function isIconPath(path: string): boolean {
  return /^(favicon\.ico|apple-touch-icon[\w-]*\.png)$/.test(path);
}

/** A URL's query, without the parameters that our pages add. */
export function ownQuery(url: URL): string {
  const ours = [PROCEED, PAGE, RETRY];
  return url.search.slice(1).split("&").filter((pair) => !ours.includes(pair.split("=")[0]!)).join("&");
}
