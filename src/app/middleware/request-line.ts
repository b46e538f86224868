import { checkMethod } from "../../http/request.ts";
import { notFound } from "../../lib/transfer-error.ts";
import type { GuardedExchange, Middleware } from "../context.ts";

/** Answers 404 unless a request passes a test. */
export function only(test: (exchange: GuardedExchange) => boolean): Middleware {
  return (c, next) => {
    if (!test(c.env)) throw notFound();
    return next();
  };
}

/** Answers OPTIONS with the allowed methods, and any other method with 405. */
export function allowMethods(...allowed: string[]): Middleware {
  return async (c, next) => checkMethod(c.req.method, allowed) ?? await next();
}
