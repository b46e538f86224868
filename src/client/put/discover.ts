/** Finds out how a link takes uploads, by requests that do not spend it. */
import { type HttpReply, isOk, locationOf } from "../../http/client.ts";
import { ENCRYPTED_HEADER } from "../../http/encryption.ts";
import { MANIFEST_HEADER, type ManifestSupport } from "../../http/receipt.ts";
import { haveSameName, isWebPage, refuseOtherPage } from "../../http/redirects.ts";
import { refusalOf } from "../../http/refusal.ts";
import { type RetryingClient, unlessServerFailed } from "../../http/retrying-client.ts";
import { TUS_VERSION } from "../../http/tus.ts";
import { drain } from "../../lib/stages.ts";
import { within } from "../../lib/timers.ts";
import { TransferError } from "../../lib/transfer-error.ts";
import type { TusServer } from "../../uploader/tus-client.ts";

export interface TusEndpoint extends TusServer {
  kind: "tus";
  takesBundles: boolean;
  /** Absent where it takes no manifests. */
  manifests?: ManifestSupport;
  /** Whether it takes only what is encrypted with its link's key. */
  isEncrypted: boolean;
}

/** A link that takes a whole upload in one request. */
export interface PlainEndpoint {
  kind: "plain";
  url: URL;
  /** Whether it is a name below an encrypted link. */
  isEncrypted: boolean;
  /** Whether it takes a PUT to a name below it. Absent where it has not said. */
  takesPut?: boolean;
  /** Whether a web page from it proves nothing: it gives one to any request, or the link has redirected to it. */
  mayBeLogin: boolean;
}

/** Only a pipedrop's endpoint answers OPTIONS with this header. */
const BUNDLES = "pipedrop-bundles";
const REDIRECTS = [301, 302, 307, 308];
const MAX_REDIRECTS = 5;
/** Statuses that any other request would get too, so discovery stops. */
const FINAL_STATUSES = [401, 407, 410];
/** Milliseconds for which the body of an answer is read, so that its connection can be used again. */
const BODY_WITHIN = 1000;

export async function discover(http: RetryingClient, link: URL): Promise<TusEndpoint | PlainEndpoint> {
  const below = await probe(http, "OPTIONS", inside(link, ".tus"));
  if (below?.headers.has(BUNDLES)) return tusEndpoint(below);
  // Other tus servers answer for every path below their endpoint too, so the link itself goes first.
  const itself = await probe(http, "OPTIONS", link);
  const found = [itself, below].find(speaksTus);
  if (found) return tusEndpoint(found);

  if (itself) refuseOtherPage(itself, link);
  const methods = methodsIn(itself);
  const refusesPut = methods?.includes("PUT") === false;
  if (itself && isOk(itself) && refusesPut && !methods.includes("POST")) {
    throw new TransferError(405, "wrong_method", "This link takes no uploads. To fetch from it, use pipedrop get");
  }
  // A tus server need not answer OPTIONS, but names its version in every other reply.
  const head = methods ? undefined : await probe(http, "HEAD", link, { "tus-resumable": TUS_VERSION });
  if (speaksTus(head)) return tusEndpoint(head);
  // Any other address may be a login's. The upload then goes to the link, which can redirect that too.
  const url = itself && isOk(itself) && (methods || haveSameName(itself.url, link)) ? itself.url : link;
  const answersWithPage = !methods && [itself, below].some((reply) => reply && isWebPage(reply));
  const mayBeLogin = answersWithPage || !haveSameName(url, link);
  const isEncrypted = [itself, below].some((reply) => reply?.headers.has(ENCRYPTED_HEADER));
  const takesPut = refusesPut ? false : methodsIn(below)?.includes("PUT");
  return { kind: "plain", url, isEncrypted, takesPut, mayBeLogin };
}

function methodsIn(reply: HttpReply | undefined): string[] | undefined {
  return reply?.headers.get("allow")?.toUpperCase().split(/\s*,\s*/);
}

/** The address of a name below a link. */
export function inside(link: URL, name: string): URL {
  const url = new URL(link);
  url.pathname = url.pathname.replace(/\/?$/, () => `/${name}`);
  return url;
}

function speaksTus(reply: HttpReply | undefined): reply is HttpReply {
  return reply !== undefined && (reply.headers.has("tus-version") || reply.headers.has("tus-resumable"));
}

function tusEndpoint({ url, headers }: HttpReply): TusEndpoint {
  const extensions = headers.get("tus-extension")?.split(/\s*,\s*/) ?? [];
  return {
    kind: "tus",
    url,
    isPipedrop: headers.has(BUNDLES),
    takesBundles: headers.get(BUNDLES) === "1",
    manifests: (["bundles", "files"] as const).find((support) => support === headers.get(MANIFEST_HEADER)),
    isEncrypted: headers.has(ENCRYPTED_HEADER),
    defersLength: extensions.includes("creation-defer-length"),
  };
}

/** Sends a probe and follows redirects. Returns nothing if the server fails at it, since an upload may still work. */
async function probe(
  http: RetryingClient,
  method: string,
  url: URL,
  headers: Record<string, string> = {},
): Promise<HttpReply | undefined> {
  for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
    const reply = await http.retry(() => http.request({ url, method, headers }).catch(unlessServerFailed));
    if (!reply) return undefined;
    if (FINAL_STATUSES.includes(reply.status)) throw await refusalOf(reply);
    await within(BODY_WITHIN, drain(reply.body).catch(() => {}));
    await reply.body.cancel(undefined);
    const location = REDIRECTS.includes(reply.status) ? locationOf(reply) : undefined;
    if (!location) return reply;
    url = location;
  }
}
