/** The checks that RFC 3875 requires before a program is run on a request. */
import { decodePath } from "../http/header-value.ts";
import { declaredLength } from "../http/request.ts";
import { limit, pipe } from "../lib/stages.ts";
import { TransferError } from "../lib/transfer-error.ts";
import { Spool } from "../system/io/spool.ts";
import type { Exchange } from "../transfer/exchange.ts";
import { checkSize, type UploadLimits } from "../transfer/limits.ts";
import { requestBody } from "../transfer/request-body.ts";

/** Windows also takes a backslash between names, and ignores spaces after one. */
const DOT_SEGMENT = /(^|[/\\])\.\.? *($|[/\\])/;
/** URL parsing resolves these. A client sends one only to get it past a check. */
const ENCODED_DOT_SEGMENT = /[/\\](%2e|%2e\.|\.%2e|%2e%2e)($|[/\\])/i;

function refusal(status: number, reason: string): TransferError {
  return new TransferError(status, "bad_request", `Cannot run the program: ${reason}`);
}

/** Refuses a path that could lead out of a folder to which a program joins PATH_INFO. */
export function checkPathInfo({ path, connection }: Exchange): void {
  const decoded = decodePath(path);
  if (decoded.includes("\0")) throw refusal(400, "the path has a NUL in it");
  const [asSent = ""] = connection?.target.split("?") ?? [];
  if (DOT_SEGMENT.test(decoded) || ENCODED_DOT_SEGMENT.test(asSent)) {
    throw refusal(400, 'the path has a "." or ".." segment');
  }
}

/** Refuses a body that cannot be handed over as section 4.2 demands: all of it, and with no transfer coding. */
export function checkStrictBody(request: Request): void {
  const codings = request.headers.get("transfer-encoding");
  if (codings !== null && codings.toLowerCase() !== "chunked") {
    throw refusal(501, `the Transfer-Encoding "${codings}" is not supported; use chunked alone`);
  }
  if (request.method === "GET" && (codings !== null || declaredLength(request))) {
    throw refusal(400, "a GET cannot have a body; use POST or PUT");
  }
}

/** Takes in all of a body that has no declared length, to learn it. Nothing for any other request. */
export async function spoolUnsizedBody(exchange: Exchange, limits: UploadLimits): Promise<Spool | undefined> {
  const { request } = exchange;
  if (!request.body || declaredLength(request) !== undefined) return undefined;
  const spool = new Spool();
  try {
    await pipe(limit(requestBody(exchange), (size) => checkSize("the request", size, limits)), spool);
  } catch (error) {
    spool.close();
    throw error;
  }
  spool.end();
  return spool;
}
