import { missingKey } from "../../age/errors.ts";
import { ENCRYPTED_NAME } from "../../age/format.ts";
import { ENCRYPTED_HEADER, NO_KEY } from "../../http/encryption.ts";
import { decodePath } from "../../http/header-value.ts";
import { DOWNLOAD_SCRIPT_PATH, SAVING_SCRIPT_PATH } from "../../pages/encrypted/paths.ts";
import type { Download } from "../../transfer/download.ts";
import { checkUnspent, type Exchange, type Handler, type HandlerOptions } from "../../transfer/exchange.ts";
import { addDownloadGuards, isPathOf, linkOf } from "../download-routes.ts";
import { linkHandler } from "../link-app.ts";
import { scripts } from "./scripts.ts";

const loadScripts = () => import("../../pages/encrypted/download.generated.ts");
const downloadScripts = scripts({
  [DOWNLOAD_SCRIPT_PATH]: async () => (await loadScripts()).DOWNLOAD_SCRIPT,
  [SAVING_SCRIPT_PATH]: async () => (await loadScripts()).SAVING_SCRIPT,
});

/** The age file that one request is offered. */
export interface EncryptedOffer {
  download: Download;
  /** Bytes of the age file, where they are known. */
  size?: number;
  /** The encrypted note, against which a client checks its key. */
  note(): Promise<string>;
}

/** A handler that sends an age file whose key is in the link. No reply names the file. */
export function encryptedLink(
  offerFor: (exchange: Exchange) => EncryptedOffer | Promise<EncryptedOffer>,
  options: HandlerOptions,
): Handler {
  async function landingPage(exchange: Exchange): Promise<Response> {
    const { size, note } = await offerFor(exchange);
    const { encryptedDownloadPage } = await import("../../pages/encrypted/download-page.ts");
    return await encryptedDownloadPage({ ...linkOf(exchange), size, note: await note() });
  }

  async function answer(exchange: Exchange): Promise<Response> {
    const { method, headers } = exchange.request;
    if (headers.get(ENCRYPTED_HEADER) === NO_KEY) {
      await checkUnspent(exchange);
      throw missingKey({ [ENCRYPTED_HEADER]: NO_KEY });
    }
    const { download, note } = await offerFor(exchange);
    const response = await download.answer(exchange);
    if (method === "HEAD") response.headers.set(ENCRYPTED_HEADER, await note());
    return response;
  }

  return linkHandler({ ...options, nameless: true }, (app) => {
    app.use(downloadScripts);
    addDownloadGuards(app, {
      isForTheFile: ({ path }) => isPathOf(ENCRYPTED_NAME, decodePath(path)),
      getsLandingPage: (visitor, { path }) => visitor === "previewer" || (visitor === "browser" && path === ""),
      landingPage,
    });
    app.get("*", (c) => answer(c.env));
  });
}
