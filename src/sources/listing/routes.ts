import type { Middleware } from "../../app/context.ts";
import { describeFile } from "../../app/get-routes.ts";
import type { PlainLink } from "../../app/presentation.ts";
import { pages } from "../../app/replies.ts";
import { isIconPath, isInAppBrowser, visitorOf } from "../../app/visitor.ts";
import { decodeByteString, percentBytes } from "../../http/header-value.ts";
import { checkMethod } from "../../http/request.ts";
import { BoundedMap } from "../../lib/bounded-map.ts";
import { withoutStrayEnd } from "../../lib/stray-text.ts";
import { PROCEED } from "../../pages/proceed.ts";
import { isRetry } from "../../pages/retry.ts";
import { Download } from "../../transfer/download.ts";
import { checkUnspent, type Exchange } from "../../transfer/exchange.ts";
import type { ByteString } from "../archive/byte-string.ts";
import type { Scans } from "../archive/scan.ts";
import { firstFiles } from "./first-files.ts";
import { MemberGates } from "./member-gates.ts";
import { Members } from "./members.ts";

const FILE_QUERY = "pipedrop-file";
const IN_QUERY = new RegExp(`[?&]${FILE_QUERY}=([^&]*)`);

/** How many files keep their `Download`, which remembers the version that each client began with. */
const MAX_DOWNLOADS = 1024;

/** Routes for the file list on the landing page and for each file's download. The rest goes to `archiveRoute`. */
export function listingRoutes(scans: Scans, link: PlainLink, archiveRoute: Middleware): Middleware {
  const { inline, grace } = link.options;
  const members = new Members(scans);
  const gates = new MemberGates(members);
  const downloads = new BoundedMap<ByteString, Download>(MAX_DOWNLOADS);

  async function answerForFile(exchange: Exchange, name: ByteString): Promise<Response> {
    const { request, url, gate } = exchange;
    // A spent link does not tell which files there were.
    await checkUnspent(exchange);
    await members.recent();
    const source = await members.open(name);
    const refusal = checkMethod(request.method, ["GET", "HEAD"]);
    if (refusal) return refusal;
    if (visitorOf(exchange) === "previewer") return await (await pages()).proceedPage(url);
    const savedAs = source.name.split("/").pop();
    const download = downloads.get(name) ?? new Download(source, { inline, grace, savedAs, describe: describeFile });
    downloads.set(name, download);
    return await download.answer({ ...exchange, gate: gates.forFile(gate, name) });
  }

  async function landingPage(exchange: Exchange): Promise<Response> {
    await checkUnspent(exchange);
    const { source, entries } = await members.recent();
    const archive = { ...link.landingFor(exchange), size: source.size };
    const count = entries.countFiles();
    if (count === 0) return await (await pages()).downloadPage(archive);
    const { listPage } = await import("../../pages/list-page.ts");
    const files = (await firstFiles(entries)).map((file) => ({ ...file, href: hrefOf(file.path, exchange, link) }));
    return await listPage(archive, files, count);
  }

  return async (c, next) => {
    const exchange = c.env;
    // The first file would spend a strict link.
    if (exchange.gate.strict) return await archiveRoute(c, next);
    const name = nameAskedFor(exchange, link);
    if (name !== undefined) return await answerForFile(exchange, name);
    const visitor = visitorOf(exchange);
    const isPerson = isInAppBrowser(exchange.request) || isRetry(exchange.url);
    const isBrowser = visitor === "browser" || (visitor === "previewer" && isPerson);
    const getsList = isBrowser && link.getsLandingPage("browser", exchange);
    if (getsList && exchange.request.method === "GET") return await landingPage(exchange);
    c.env = { ...exchange, gate: gates.forArchive(exchange.gate) };
    return await archiveRoute(c, next);
  };
}

/** A file's address, relative to the landing page, since a proxy may hide the link's true path. */
function hrefOf(name: ByteString, exchange: Exchange, link: PlainLink): string {
  const encoded = name.replace(/[^\w.~/-]/g, (byte) => `%${byte.charCodeAt(0).toString(16).padStart(2, "0")}`);
  // An app's browser counts as a previewer. Without this mark it would save the Continue page in place of the file.
  const mark = isInAppBrowser(exchange.request) ? `${PROCEED}=1` : "";
  if (!worksAsPath(name, exchange, link)) return `?${FILE_QUERY}=${encoded}${mark && `&${mark}`}`;
  const lastSegment = exchange.url.pathname.split("/").pop();
  return (lastSegment ? `./${lastSegment}/${encoded}` : encoded) + (mark && `?${mark}`);
}

/** The name in the archive that a request asks for; nothing where it is not for a listed file. */
function nameAskedFor(exchange: Exchange, link: PlainLink): ByteString | undefined {
  const { path, url } = exchange;
  if (path === "") {
    const encoded = url.search.match(IN_QUERY)?.[1];
    // A form writes a space as a plus.
    return encoded === undefined ? undefined : percentBytes(encoded.replaceAll("+", " "));
  }
  const name = percentBytes(path);
  return worksAsPath(name, exchange, link) ? name : undefined;
}

function worksAsPath(name: ByteString, { options }: Exchange, link: PlainLink): boolean {
  // Under an unknown prefix, nobody can tell where the name begins.
  if (options.path === undefined) return false;
  const text = decodeByteString(name);
  const meansTheLink = withoutStrayEnd(text) === "";
  return !meansTheLink && !link.isDownloadPath(text) && !isIconPath(text);
}
