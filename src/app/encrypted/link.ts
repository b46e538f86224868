import { missingKey } from "../../age/errors.ts";
import { ENCRYPTED_NAME } from "../../age/format.ts";
import { ENCRYPTED_HEADER, NO_KEY, NOTE_HEADER } from "../../http/encryption.ts";
import { decodePath } from "../../http/header-value.ts";
import { DOWNLOAD_SCRIPT_PATH, SAVING_SCRIPT_PATH } from "../../pages/encrypted/paths.ts";
import { TURN } from "../../pages/queries.ts";
import type { Download } from "../../transfer/download.ts";
import { checkUnspent, type Exchange, type Handler, type HandlerOptions } from "../../transfer/exchange.ts";
import type { Middleware } from "../context.ts";
import { addDownloadGuards, isPathOf, linkOf } from "../download-routes.ts";
import { spentBy } from "../get-routes.ts";
import { linkHandler } from "../link-app.ts";
import { scripts } from "./scripts.ts";

const loadScripts = () => import("../../pages/encrypted/download.generated.ts");
const downloadScripts = scripts({
  [DOWNLOAD_SCRIPT_PATH]: async () => (await loadScripts()).DOWNLOAD_SCRIPT,
  [SAVING_SCRIPT_PATH]: async () => (await loadScripts()).SAVING_SCRIPT,
});

/** What an encrypted link offers. */
interface EncryptedContent {
  /** The age file for one request. */
  downloadFor(exchange: Exchange): Download | Promise<Download>;
  /** Bytes of plaintext as it is now, where they are known. */
  plainSize(): number | undefined | Promise<number | undefined>;
  /** What the page checks its key against: a note, or the file's prefix. */
  note(): Promise<string>;
  /** The routes of `get`, and so of receipts. They need the key. */
  routes?: Middleware;
}

export function isForTheFile({ path }: Exchange): boolean {
  return isPathOf(ENCRYPTED_NAME, decodePath(path));
}

/** A handler that sends an age file whose key is in the link. No reply names the file. */
export function encryptedLink(content: EncryptedContent, options: HandlerOptions): Handler {
  async function landingPage(exchange: Exchange): Promise<Response> {
    const { encryptedDownloadPage } = await import("../../pages/encrypted/download-page.ts");
    return await encryptedDownloadPage({
      ...linkOf(exchange),
      spentBy: spentBy(exchange, content.routes !== undefined),
      size: await content.plainSize(),
      note: await content.note(),
    });
  }

  /** A page that asks for its turn may be that of an earlier link at this address, and checks its key again. */
  const noteWithTurn: Middleware = async (c, next) => {
    await next();
    const turn = c.req.method === "HEAD" && c.res.headers.get(TURN);
    // A spent link does not tell what it held.
    if (turn && turn !== "spent") c.res.headers.set(NOTE_HEADER, await content.note());
  };

  return linkHandler({ ...options, nameless: true }, (app) => {
    app.use(downloadScripts, needsKey, noteWithTurn);
    addDownloadGuards(app, {
      isForTheFile,
      getsLandingPage: (visitor, { path }) => visitor === "previewer" || (visitor === "browser" && path === ""),
      landingPage,
      routes: content.routes,
    });
    app.get("*", async (c) => (await content.downloadFor(c.env)).answer(c.env));
  });
}

/** Refuses a client that says that it cannot decrypt, so that it spends nothing. */
const needsKey: Middleware = async ({ env: exchange }, next) => {
  if (exchange.request.headers.get(ENCRYPTED_HEADER) !== NO_KEY || !isForTheFile(exchange)) return await next();
  await checkUnspent(exchange);
  throw missingKey({ [ENCRYPTED_HEADER]: NO_KEY });
};
