import type { Middleware } from "../../app/context.ts";
import { spentBy } from "../../app/get-routes.ts";
import type { PlainLink } from "../../app/presentation.ts";
import { TEXT } from "../../app/replies.ts";
import { visitorOf } from "../../app/visitor.ts";
import { PROCEED } from "../../pages/proceed.ts";
import { SHOW } from "../../pages/queries.ts";
import { TEXT_HEADER } from "../../pages/text-words.ts";
import { Download, typeOfName } from "../../transfer/download.ts";
import { checkUnspent, type Exchange } from "../../transfer/exchange.ts";
import type { Source } from "../../transfer/source.ts";
import { isShortText, isText } from "./is-text.ts";
import type { ReadAhead } from "./read-ahead.ts";

/** Routes for a source that may be text: the page with the Show button, that button's request, and `inline` text. */
export function textRoutes(source: Source, ahead: ReadAhead, link: PlainLink): Middleware {
  const { options, download: { name } } = link;
  const describe = () => ({ [TEXT_HEADER]: "1" });
  // A browser shows text by itself, and hands it to no second program.
  const shown = new Download(source, { ...options, type: TEXT, inline: true, ignoreAndroid: true, describe });
  const isPlainInline = options.inline && (options.type ?? typeOfName(name) ?? TEXT) === TEXT;

  async function beginsAsText({ request }: Exchange): Promise<boolean> {
    if (request.method === "GET") await ahead.begun();
    return isText(ahead.start, { ended: ahead.whole !== undefined });
  }

  async function landingPage(exchange: Exchange): Promise<Response> {
    await checkUnspent(exchange);
    const { textPage } = await import("../../pages/text-page.ts");
    return await textPage({ ...link.landingFor(exchange), spentBy: spentBy(exchange) }, {
      isFile: name !== source.name,
    });
  }

  return async ({ env: exchange }, next) => {
    const { request: { method }, url } = exchange;
    if (!link.isForTheFile(exchange) || (method !== "GET" && method !== "HEAD")) return await next();
    const mustAsk = link.getsLandingPage(visitorOf(exchange), exchange);
    if (mustAsk) return isShortText(ahead) ? await landingPage(exchange) : await next();
    if (url.searchParams.get(PROCEED) === SHOW && isShortText(ahead)) return await shown.answer(exchange);
    if (isPlainInline && await beginsAsText(exchange)) return await shown.answer(exchange);
    await next();
  };
}
