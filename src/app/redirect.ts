import { deliveryError } from "../transfer/connection.ts";
import { notFound, type TransferError } from "../lib/transfer-error.ts";
import {
  checkMethod,
  checkUnspent,
  confirmDelivery,
  type Handler,
  type HandlerOptions,
  replyHeaders,
  type Route,
} from "../transfer/exchange.ts";
import { guard } from "./link-app.ts";
import { pages } from "./replies.ts";
import { Transfer } from "../transfer/transfer.ts";
import { visitorOf } from "./middleware/visitor.ts";

/** Options of {@link redirect}. */
export interface RedirectOptions extends HandlerOptions {
  /** The status, from 300 to 399. Default: 303. */
  status?: number;
}

/** A handler that sends its client to another address. */
export function redirect(url: string | URL, options: RedirectOptions = {}): Handler {
  const { status = 303 } = options;
  if (!(status >= 300 && status <= 399)) throw new RangeError("Cannot redirect: the status must be from 300 to 399");
  const go = redirection(String(url), status);
  return guard(async (exchange) => {
    if (exchange.path !== "") throw notFound();
    if (visitorOf(exchange) !== "previewer") return await go(exchange);
    await checkUnspent(exchange);
    return (await pages()).proceedPage(exchange.url);
  }, options);
}

/** The route that redirects, whoever asks. */
export function redirection(target: string, status: number): Route {
  const location = target.replace(/[^\x21-\x7e]+/g, encodeURIComponent);
  return async (exchange) => {
    const { request, gate, client, connection } = exchange;
    const answer = checkMethod(request.method, ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"]);
    if (answer) return answer;
    if (request.method === "HEAD") {
      // The address is what the link protects, and HEAD spends nothing.
      await checkUnspent(exchange);
      return new Response(null, { headers: { "cache-control": "no-store" } });
    }
    const response = new Response(null, {
      status,
      headers: replyHeaders(exchange, { location, "referrer-policy": "no-referrer" }),
    });
    const turn = await gate.enter(client);
    const transfer = new Transfer(exchange, target);
    confirmDelivery(exchange);
    const end = (error?: TransferError) => {
      if (error) transfer.fail(error);
      else transfer.done();
      return turn.leave({ whole: !error });
    };
    if (connection) deliveryError(connection).then(end).catch(() => {});
    else await end();
    return response;
  };
}
