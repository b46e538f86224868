import { Decryptor } from "../../age/decryptor.ts";
import { createKeys, downloadFragment } from "../../age/keys.ts";
import { manifestSeal, transferSeals } from "../../age/seals.ts";
import { ENCRYPTED_HEADER } from "../../http/encryption.ts";
import { UPLOAD_SCRIPT_PATH } from "../../pages/encrypted/paths.ts";
import type { Middleware } from "../context.ts";
import { RECEIVE, type ReceiveEncryption, SEND, type SendEncryption } from "../encryption.ts";
import { decryptedFiles } from "./files.ts";
import { scripts } from "./scripts.ts";
import { sendEncrypted } from "./sending.ts";
import { decryptingUploads } from "./uploads.ts";

/** The keys of one encrypted link. */
export interface Encryption extends SendEncryption, ReceiveEncryption {
  /** `AGE-SECRET-KEY-1…`, which decrypts. */
  readonly identity: string;
  /** `age1…`, which encrypts. */
  readonly recipient: string;
  /** What follows the link of a `send` that offers this name, from the `#` on. */
  downloadFragment(name: string): string;
  /** What follows the link of a `receive`. */
  readonly uploadFragment: string;
}

/**
 * Makes the keys for a link: new ones, or those of an X25519 identity. The handler never gives them out, so put the
 * fragment after the link yourself.
 *
 * @example
 * ```ts
 * const encrypt = await encryption();
 * const handler = send(file, { encrypt, path: "/secret/" });
 * console.log(`https://example.com/secret/${encrypt.downloadFragment(file.name)}`);
 * ```
 */
export async function encryption(ownIdentity?: string): Promise<Encryption> {
  const { identity, recipient } = await createKeys(ownIdentity);
  return {
    identity,
    recipient,
    downloadFragment: (name) => downloadFragment(identity, name),
    uploadFragment: `#${recipient}`,
    [SEND]: (source, options) => sendEncrypted(source, { identity, recipient }, options),
    [RECEIVE]: {
      files: (find, limits) => decryptedFiles(find, identity, limits),
      decoder: decryptingUploads(identity),
      async forManifests() {
        return {
          manifest: await manifestSeal(recipient, identity),
          transfer: transferSeals,
          content(identity) {
            const decryptor = new Decryptor(identity);
            return (chunks, endsFile) => decryptor.read(chunks, endsFile);
          },
        };
      },
      routes: saysEncrypted(scripts({
        [UPLOAD_SCRIPT_PATH]: async () => (await import("../../pages/encrypted/upload.generated.ts")).UPLOAD_SCRIPT,
      })),
      page: async (form) => (await import("../../pages/encrypted/upload-page.ts")).encryptedUploadPage(form),
    },
  };
}

/** Marks OPTIONS replies on every path, or a keyless client with a name after the link would upload unencrypted. */
function saysEncrypted(routes: Middleware): Middleware {
  return async (c, next) => {
    if (c.req.method !== "OPTIONS") return await routes(c, next);
    await next();
    c.res.headers.set(ENCRYPTED_HEADER, "1");
  };
}
