import type { UploadForm } from "../pages/upload-page.ts";
import type { DownloadOptions } from "../transfer/download.ts";
import type { Handler, HandlerOptions } from "../transfer/exchange.ts";
import type { FileFinder } from "../transfer/incoming.ts";
import type { UploadLimits } from "../transfer/limits.ts";
import type { Source } from "../transfer/source.ts";
import type { UploadDecoder } from "../tus/decoding.ts";
import type { IntakeEncryption } from "../tus/intake/encryption.ts";
import type { Middleware } from "./context.ts";

/**
 * The keys under which an `encrypt` option carries its implementation, so that a build which encrypts nothing includes
 * no cryptography.
 */
export const SEND: unique symbol = Symbol("send encrypted");
export const RECEIVE: unique symbol = Symbol("receive encrypted");

/** What `send` takes as `encrypt`. It comes from `pipedrop/encryption`. */
export interface SendEncryption {
  /** Gives nothing for a source that is to be sent as it is. */
  [SEND](source: Source, options: HandlerOptions & DownloadOptions): Handler | undefined;
}

/** What `receive` takes as `encrypt`. It comes from `pipedrop/encryption`. */
export interface ReceiveEncryption {
  [RECEIVE]: {
    /** Decrypts the files that `find` finds. The limits apply to the plaintext, so `find` must have no `maxSize`. */
    files(find: FileFinder, limits: UploadLimits): FileFinder;
    decoder: UploadDecoder;
    forManifests(): Promise<IntakeEncryption>;
    /** Serves the page's script, and tells whoever asks with OPTIONS that the link is encrypted. */
    routes: Middleware;
    page(form: UploadForm): Promise<Response>;
  };
}
