/**
 * Runs a Fetch handler through `@hono/node-server`. The package makes the Request and writes plain replies. We supply
 * the request's body and write content, since its streams read ahead, which would corrupt reused buffers, and since it
 * cannot tell whether a reply was delivered.
 */
import { Buffer } from "node:buffer";
import type { IncomingMessage } from "node:http";
import { getRequestListener } from "@hono/node-server";
import { RESPONSE_ALREADY_SENT } from "@hono/node-server/utils/response";
import { isOwnStream } from "../lib/chunks.ts";
import { CONNECTION, isOwnHandler, type LightReply, SHORTCUTS, type Shortcuts } from "../transfer/connection.ts";
import { callHandler, type FetchHandler, NativeRequest } from "./call-handler.ts";
import { LightResponse } from "./light-response.ts";
import { urlOf } from "./request-url.ts";
import type { ServedRequest } from "./served-request.ts";

/** A Request, or the IncomingMessage that it is made from, with a reference to its connection. */
type Linked<T> = T & { [CONNECTION]: ServedRequest };

const NO_BYTES = Buffer.alloc(0);

/** Makes the function that answers each request. `onError` is told of what the handler throws. */
export function adapter(handler: FetchHandler, onError: (error: unknown) => void): (served: ServedRequest) => void {
  const isOurs = isOwnHandler(handler);

  const listener = getRequestListener(async (light, { incoming }) => {
    const served = (incoming as Linked<IncomingMessage>)[CONNECTION];
    // A user's handler may clone its Request or make another from it. The package's light Request allows neither.
    const makeRequest = () => isOurs ? withOurBody(light, served) : new NativeRequest(light, served);
    const response = await callHandler(handler, makeRequest, served, onError);
    const reply = response instanceof LightResponse ? response.untouched : undefined;
    if (reply) {
      served.respondLightly(reply);
      return RESPONSE_ALREADY_SENT;
    }
    // Our handlers answer with text that is in memory, or with a stream of our own. A user's body may be anything.
    const plain = !response.body || (isOurs && !isOwnStream(response.body));
    if (plain && served.preparePlainReply(response)) return response;
    await served.respond(response);
    return RESPONSE_ALREADY_SENT;
  }, { overrideGlobalObjects: false, autoCleanupIncoming: false, hostname: "localhost" });

  return (served) => {
    const { incoming, outgoing } = served;
    // The package takes a URL only in its normal form.
    const url = urlOf(served)?.href;
    if (!url) {
      const reason = "Cannot read the request: its method, target or host is not valid\n";
      return void served.respond(new Response(reason, { status: 400 }));
    }
    // With a `rawBody` the package never reads the message, whichever member of its Request is touched.
    Object.assign(incoming, { url, rawBody: NO_BYTES, [CONNECTION]: served });
    listener(incoming, outgoing);
  };
}

const OUR_MEMBERS: PropertyDescriptorMap = {
  body: {
    get(this: Linked<Request>) {
      return this[CONNECTION].body;
    },
  },
  signal: {
    get(this: Linked<Request>) {
      return this[CONNECTION].signal;
    },
  },
  [SHORTCUTS]: {
    get(this: Linked<Request>): Shortcuts {
      return { body: () => this[CONNECTION].chunks, response: lightResponse };
    },
  },
};

const lightResponse = (reply: LightReply) => new LightResponse(reply) as unknown as Response;

/** The prototype of the package's Requests with our members, which is faster than defining them for each. */
let ourPrototype: object | undefined;

/** Gives the package's lazy Request our body and signal. */
function withOurBody(light: Request, served: ServedRequest): Request {
  ourPrototype ??= Object.create(Object.getPrototypeOf(light), OUR_MEMBERS);
  const request: Linked<Request> = Object.setPrototypeOf(light, ourPrototype!);
  request[CONNECTION] = served;
  return request;
}
