import { checkUnspent, type Exchange } from "../../transfer/exchange.ts";
import type { Middleware } from "../context.ts";
import { pages } from "../replies.ts";
import { type Visitor, visitorOf } from "../visitor.ts";

/**
 * Shows some visitors a page with a button instead of the transfer, so that only a person's click spends the link.
 *
 * @example
 * ```ts
 * app.use(askFirst((visitor) => visitor === "previewer"));
 * ```
 */
export function askFirst(
  mustAsk: (visitor: Visitor, exchange: Exchange) => boolean,
  page: (exchange: Exchange) => Promise<Response> = proceedPage,
): Middleware {
  return async (c, next) => {
    if (!mustAsk(visitorOf(c.env), c.env)) return await next();
    await checkUnspent(c.env);
    return await page(c.env);
  };
}

async function proceedPage({ url }: Exchange): Promise<Response> {
  return await (await pages()).proceedPage(url);
}
