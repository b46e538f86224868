import { KeyedLock } from "../lib/keyed-lock.ts";
import { IF_FREE, type ObjectBucket, type WriteCondition } from "../objects/service.ts";
import { detailsOf, ifAllowed, isDenied, isUnimplemented } from "./errors.ts";

/** The two requests that make an object. A service may take a condition on one and not on the other. */
type Kind = "put" | "completion";
type Send = (onlyIf?: WriteCondition) => Promise<void>;

/** Writes on a condition, whether the service heeds conditions, ignores them, refuses them or demands them. */
export class ConditionalWrites {
  readonly #head: ObjectBucket["head"];
  readonly #keys = new KeyedLock();
  /** The pairs of a kind and a condition that the service has refused, as Backblaze B2 does all. */
  readonly #unimplemented = new Set<string>();

  constructor(head: ObjectBucket["head"]) {
    this.#head = head;
  }

  /** One try. Gives whether the condition held. */
  async write(kind: Kind, key: string, onlyIf: WriteCondition | undefined, send: Send): Promise<boolean> {
    if (!onlyIf) return await this.#replace(kind, key, send);
    // One at a time and after a look, so that within this process the condition holds on any service.
    return await this.#keys.hold(
      key,
      async () => (await this.#head(key))?.etag === onlyIf.etagMatches && await this.#sendIf(kind, onlyIf, send),
    );
  }

  /** A policy may deny every write without a condition. It then gets the one that the present object meets. */
  async #replace(kind: Kind, key: string, send: Send): Promise<boolean> {
    try {
      await send();
    } catch (error) {
      if (!isDenied(error)) throw error;
      const head = await ifAllowed(this.#head(key));
      if (!await this.#sendIf(kind, head ? { etagMatches: head.etag } : IF_FREE, send)) throw error;
    }
    return true;
  }

  async #sendIf(kind: Kind, onlyIf: WriteCondition, send: Send): Promise<boolean> {
    const feature = `${kind} ${Object.keys(onlyIf)}`;
    const isSent = !this.#unimplemented.has(feature);
    try {
      await send(isSent ? onlyIf : undefined);
      return true;
    } catch (error) {
      // Amazon answers 404 where the object that was to match has been deleted.
      const { status, code } = detailsOf(error);
      if (status === 412 || code === "PreconditionFailed" || code === "NoSuchKey") return false;
      if (!isSent || !isUnimplemented(error)) throw error;
    }
    await send();
    // Only now is it clear that the condition was what the service lacked.
    this.#unimplemented.add(feature);
    return true;
  }
}
