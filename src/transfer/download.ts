import { getMimeType } from "hono/utils/mime";
import type { Outcome } from "../gate/gate.ts";
import { BoundedMap } from "../lib/bounded-map.ts";
import { contentDisposition } from "../http/content-disposition.ts";
import { createHasher } from "../http/digest.ts";
import { toHex } from "../lib/hex.ts";
import { borrow } from "../lib/lending.ts";
import { checkPreconditions, matchesIfRange, parseRange } from "../http/range.ts";
import { asTransferError, TransferError } from "../lib/transfer-error.ts";
import { checkUnspent, confirmDelivery, type Exchange, replyHeaders, type Route } from "./exchange.ts";
import { outgoing, withLength } from "./reply-body.ts";
import type { ByteRange, Source } from "./source.ts";
import { reportRefusal, Transfer } from "./transfer.ts";

/** How content is presented. */
export interface DownloadOptions {
  /** The file name offered. Default: the source's. */
  name?: string;
  /** The Content-Type. Default: the source's, or a guess from the name. */
  type?: string;
  /** Have a browser show the content, with no landing page. Default: false. */
  inline?: boolean;
  /** Milliseconds for which an Android client's address may fetch again, as its download manager does. Default: 30,000. */
  grace?: number;
}

const DEFAULT_GRACE = 30_000;

function etagOf({ version, size, modified }: Source): string | undefined {
  if (size === undefined) return undefined;
  return `"${version?.replace(/[^\w.-]/g, "") ?? `${size.toString(16)}-${modified?.getTime().toString(16) ?? 0}`}"`;
}

/** The route that sends the content itself. With `bare` set, it has no Content-Disposition. */
export function download(initial: Source, options: DownloadOptions & { bare?: boolean }): Route {
  const name = options.name ?? initial.name;
  const type = options.type ?? initial.type ?? getMimeType(name) ?? "application/octet-stream";
  /** The version that each address began with. `curl -C -` sends no If-Range, and would splice two versions. */
  const begun = new BoundedMap<string, string | undefined>(1024);

  function headersFor(exchange: Exchange, source: Source, range?: ByteRange): HeadersInit {
    const { size, modified } = source;
    const headers: Record<string, string> = { "content-type": type };
    if (!options.bare) {
      headers["content-disposition"] = contentDisposition(options.inline ? "inline" : "attachment", name);
    }
    headers["accept-ranges"] = size === undefined || exchange.gate.strict ? "none" : "bytes";
    if (modified) headers["last-modified"] = modified.toUTCString();
    if (size !== undefined) {
      headers["etag"] = etagOf(source)!;
      headers["content-length"] = String(range ? range.end - range.start : size);
    }
    if (range) headers["content-range"] = `bytes ${range.start}-${range.end - 1}/${size}`;
    return replyHeaders(exchange, headers);
  }

  function rangeFor({ request: { headers }, gate, client }: Exchange, source: Source): ByteRange | undefined {
    if (source.size === undefined || gate.strict) return undefined;
    const validators = { etag: etagOf(source), modified: source.modified };
    checkPreconditions(headers, validators);
    const ifRange = headers.get("if-range");
    if (ifRange !== null && !matchesIfRange(ifRange, validators)) return undefined;
    const range = parseRange(headers.get("range"), source.size);
    if (!range?.start || ifRange !== null) begun.set(client.address, validators.etag);
    else if ((begun.get(client.address) ?? etagOf(initial)) !== validators.etag) return undefined;
    return range;
  }

  function graceFor({ request, client, proxied }: Exchange): number {
    const android = /android/i.test(request.headers.get("user-agent") ?? "");
    return android && client.address && !proxied ? options.grace ?? DEFAULT_GRACE : 0;
  }

  return async (exchange) => {
    if (exchange.request.method === "HEAD") {
      await checkUnspent(exchange);
      return new Response(null, { headers: headersFor(exchange, await initial.refresh?.() ?? initial) });
    }
    const turn = await exchange.gate.enter(exchange.client);
    try {
      const source = await initial.refresh?.() ?? initial;
      const { size } = source;
      const range = rangeFor(exchange, source);
      const start = range?.start ?? 0;
      const length = range ? range.end - start : size;
      const entire = length === size;
      const headers = new Headers(headersFor(exchange, source, range));
      const hasher = exchange.options.sha256 ? await createHasher(exchange.connection) : undefined;
      const content = await source.stream(range);
      const transfer = new Transfer(exchange, name, size, start);
      confirmDelivery(exchange);

      const body = outgoing(exchange, content, {
        length,
        onChunk(chunk) {
          if (entire) hasher?.update(chunk);
          transfer.add(chunk.length);
        },
        async onEnd(error) {
          const outcome: Outcome = { whole: entire && !error, grace: graceFor(exchange) };
          if (size !== undefined) {
            outcome.span = { version: etagOf(source)!, size, start, end: transfer.bytes, delivered: !error };
          }
          let reported = () => {};
          if (hasher && !entire) outcome.heard = new Promise<void>((resolve) => reported = resolve);
          try {
            if (!await turn.leave(outcome)) return transfer.fail(error ?? partial(start, transfer.bytes));
            if (hasher && !entire) {
              const reader = borrow(await source.stream());
              for (let chunk; (chunk = (await reader.read()).value);) hasher.update(chunk);
            }
            transfer.bytes = size ?? transfer.bytes;
            transfer.done({ sha256: hasher && toHex(hasher.digest()) });
          } finally {
            reported();
          }
        },
      });
      return new Response(withLength(body, length), { status: range ? 206 : 200, headers });
    } catch (cause) {
      const error = asTransferError(cause, `Cannot send "${name}"`);
      reportRefusal(exchange, error);
      await turn.leave();
      throw error;
    }
  };
}

function partial(start: number, end: number): TransferError {
  return new TransferError(206, "partial", `Only bytes ${start}-${end - 1} were asked for; the link is not spent`);
}
