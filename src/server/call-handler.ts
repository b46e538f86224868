/** Calls a Fetch handler for a request that has come by a socket or through a relay. */
import { CONNECTION, type Connection } from "../transfer/connection.ts";
import { LightResponse } from "./light-response.ts";

/** Any Fetch API handler. */
export type FetchHandler = (request: Request) => Response | Promise<Response>;

/** A connection that supplies its request's body and signal. */
interface RequestConnection extends Connection {
  readonly body: ReadableStream<Uint8Array> | null;
  readonly signal: AbortSignal;
}

/** Never throws: `onError` is told of what goes wrong, and the client gets a plain 500. */
export async function callHandler(
  handler: FetchHandler,
  makeRequest: () => Request,
  connection: RequestConnection,
  onError: (error: unknown) => void,
): Promise<Response> {
  try {
    const call = handler as (request: Request, extra: unknown) => Response | Promise<Response>;
    const response = await call(makeRequest(), { [CONNECTION]: connection });
    if (response instanceof LightResponse) return response;
    if (response.body?.locked) throw new TypeError("Cannot send a response whose body has been read");
    return response;
  } catch (error) {
    if (!connection.signal.aborted) onError(error);
    return new Response("The server failed\n", { status: 500 });
  }
}

/** A real Request, which a handler may clone or make another from, with a reference to its connection. */
export class NativeRequest extends Request {
  readonly [CONNECTION]: RequestConnection;

  constructor(
    head: { url: string; method: string; headers: Iterable<[string, string]> },
    connection: RequestConnection,
  ) {
    const { url, method, headers } = head;
    super(url, { method, headers: [...headers], body: connection.body, duplex: "half" } as RequestInit);
    this[CONNECTION] = connection;
  }

  override get signal(): AbortSignal {
    return this[CONNECTION]?.signal ?? super.signal;
  }
}
