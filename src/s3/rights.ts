import { randomHex } from "../lib/hex.ts";
import { markerMetadata } from "../objects/metadata.ts";
import type { ObjectHead } from "../objects/service.ts";
import type { S3Client } from "./client.ts";
import { ifAllowed, isDenied, S3Error } from "./errors.ts";
import { writeHeaders } from "./headers.ts";
import { headObject, listObject } from "./reading.ts";

/** Makes do with the rights that the credentials have below a prefix. Each call is one try. */
export class Rights {
  readonly #client: S3Client;
  readonly #probeKey: string;
  readonly #token = randomHex(16);

  constructor(client: S3Client, prefix: string) {
    this.#client = client;
    this.#probeKey = `${prefix}.pipedrop/${this.#token}.probe`;
  }

  /**
   * The object at a key, or null. S3 denies the HEAD of a missing key unless the whole bucket may be listed, so a
   * denial says nothing by itself. Then a listing of that key decides, or else whether objects can be read at all.
   */
  async lookUp(key: string): Promise<ObjectHead | null> {
    try {
      return await headObject(this.#client, key);
    } catch (error) {
      if (!isDenied(error)) throw error;
    }
    const listed = await listObject(this.#client, key);
    if (listed !== undefined) return listed;
    if (await this.#mayRead()) return null;
    const reason = "to tell whether a name is taken, the credentials need s3:ListBucket; overwriting does without";
    throw new S3Error(`access is denied; ${reason}`, { code: "AccessDenied" });
  }

  readonly mayDelete: () => Promise<boolean> = remembered(async () =>
    await ifAllowed(this.#deleteProbe()) !== undefined
  );

  /** Only an object that exists can show this, so one is written, if it can be deleted again. */
  readonly #mayRead = remembered(async () => {
    if (!await this.mayDelete()) return false;
    const key = this.#probeKey;
    const headers = writeHeaders({ customMetadata: markerMetadata(this.#token) });
    try {
      await this.#client.call({ method: "PUT", key, headers, body: new Uint8Array(0) });
      return Boolean(await ifAllowed(headObject(this.#client, key)));
    } finally {
      await this.#deleteProbe();
    }
  });

  #deleteProbe(): Promise<object> {
    return this.#client.call({ method: "DELETE", key: this.#probeKey });
  }
}

/** Asks once, and again only after a failure. */
function remembered<T>(ask: () => Promise<T>): () => Promise<T> {
  let answer: Promise<T> | undefined;
  return () =>
    answer ??= ask().catch((error) => {
      answer = undefined;
      throw error;
    });
}
