import { Buffer } from "node:buffer";
import { toStream } from "../lib/chunks.ts";
import type { LightReply } from "../transfer/connection.ts";

/**
 * Stands in for a Response on its way from a route of ours to the adapter, which writes it as it is. It becomes a real
 * one, with Headers and a stream, only if something in between asks for more than its status.
 */
export class LightResponse {
  readonly #reply: LightReply;
  #real?: Response;

  constructor(reply: LightReply) {
    if (typeof reply.content === "string") reply.headers["content-length"] = String(Buffer.byteLength(reply.content));
    this.#reply = reply;
  }

  get status(): number {
    return this.#reply.status;
  }

  /** The reply as it was given, unless it has become a real Response. */
  get untouched(): LightReply | undefined {
    return this.#real ? undefined : this.#reply;
  }

  #toReal(): Response {
    const { content, ...init } = this.#reply;
    this.#real ??= new Response(typeof content === "string" ? content : toStream(content), init);
    return this.#real;
  }

  static {
    for (const key of Object.getOwnPropertyNames(Response.prototype)) {
      if (key in this.prototype) continue;
      Object.defineProperty(this.prototype, key, {
        get(this: LightResponse) {
          const real = this.#toReal();
          const member = Reflect.get(real, key);
          return typeof member === "function" ? member.bind(real) : member;
        },
      });
    }
  }
}
