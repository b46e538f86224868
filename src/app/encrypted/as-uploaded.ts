import { toBase64 } from "../../age/base64.ts";
import { decryptedSize, ENCRYPTED_NAME, ENCRYPTED_TYPE, OWN_PREFIX_SIZE } from "../../age/format.ts";
import { ENCRYPTED_HEADER } from "../../http/encryption.ts";
import { fromStream } from "../../lib/chunks.ts";
import { collect } from "../../lib/stages.ts";
import { Download } from "../../transfer/download.ts";
import type { Exchange } from "../../transfer/exchange.ts";
import type { Source } from "../../transfer/source.ts";
import { SEND, type SendEncryption } from "../encryption.ts";
import { encryptedLink } from "./link.ts";

/**
 * For a server that stores uploads and holds no key. An upload from `pipedrop put --encrypt`, recognised by its type,
 * is sent as it is, with the page that decrypts it. Any other source is sent as usual.
 *
 * @example
 * ```ts
 * const handler = send(await r2Source(bucket, key), { encrypt: asUploaded });
 * ```
 */
export const asUploaded: SendEncryption = {
  [SEND](source, options) {
    const { type, size } = source;
    if (type !== ENCRYPTED_TYPE || size === undefined || size < OWN_PREFIX_SIZE) return undefined;
    const note = () => prefixOf(source);
    const describe = async (_: Source, { request }: Exchange) => ({
      ...request.method === "HEAD" && { [ENCRYPTED_HEADER]: await note() },
    });
    const download = new Download(source, {
      name: ENCRYPTED_NAME,
      grace: options.grace,
      ignoreAndroid: true,
      describe,
    });
    return encryptedLink({ downloadFor: () => download, plainSize: () => decryptedSize(size), note }, options);
  },
};

/** A file's prefix holds none of its content, and is enough to check a key against. */
async function prefixOf(source: Source): Promise<string> {
  return toBase64(await collect(fromStream(await source.stream({ start: 0, end: OWN_PREFIX_SIZE }))));
}
