/** The Worker's half of the relay: checks commands, and hands each request to its tunnel's Durable Object. */
import { FORBIDDEN_METHODS } from "../http/request.ts";
import { TransferError } from "../lib/transfer-error.ts";
import { checkDial, isDial, tunnelName } from "../relay/admission.ts";
import { refusal } from "../relay/refusals.ts";
import type { ObjectNamespace } from "./bindings.ts";
import { refusalResponse, visitInit } from "./relay-visit.ts";

/** Options of {@link relay}. */
export interface RelayOptions {
  /** The token that a command must present. If it is missing or empty, every command is refused. */
  token: string | undefined;
}

/**
 * A relay for `--relay` and `serveThrough`, as a Fetch handler for every path of a Worker. `namespace` binds
 * `RelayObject`.
 *
 * @example
 * ```ts
 * export { RelayObject } from "pipedrop/cloudflare";
 * export default { fetch: (request, env) => relay(env.TUNNELS, { token: env.TOKEN })(request) };
 * ```
 */
export function relay(namespace: ObjectNamespace, options: RelayOptions): (request: Request) => Promise<Response> {
  return async (request) => {
    const url = new URL(request.url);
    try {
      if (isDial(url.pathname)) return await dial(namespace, request, url, options.token ?? "");
      return await visit(namespace, request, url);
    } catch (error) {
      if (error instanceof TransferError) return await refusalResponse(error, request);
      // The object is overloaded, or was reset as at a deploy, after which its command dials again.
      console.error(error);
      return await refusalResponse(refusal("away"), request);
    }
  };
}

function dial(namespace: ObjectNamespace, { headers }: Request, url: URL, token: string): Promise<Response> {
  const claim = checkDial(url.pathname, (name) => headers.get(name), token);
  url.search = new URLSearchParams({ ...claim }).toString();
  return namespace.getByName(claim.name).fetch(url.href, { headers: { upgrade: "websocket" } }) as Promise<Response>;
}

function visit(namespace: ObjectNamespace, request: Request, url: URL): Promise<Response> {
  if (FORBIDDEN_METHODS.includes(request.method)) throw refusal("malformed");
  const name = tunnelName(url.pathname);
  if (name === undefined) throw refusal("unknown");
  return namespace.getByName(name).fetch(url.href, visitInit(request)) as Promise<Response>;
}
