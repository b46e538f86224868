import type { HttpClient, HttpReply } from "../http/client.ts";
import { TransferError } from "../lib/transfer-error.ts";

/** What the link of `receive` allows, and no other of ours. */
const UPLOAD_METHODS = "GET, HEAD, POST, PUT, OPTIONS";

/** Throws for the page of a link that takes uploads, which nobody means to save. Only a likely reply is asked about. */
export async function refuseUploadPage({ headers, url }: HttpReply, http: HttpClient): Promise<void> {
  const isPage = headers.get("content-type")?.startsWith("text/html") && !headers.has("content-disposition");
  if (!isPage || headers.get("cache-control") !== "no-store") return;
  const reply = await http.request({ url, method: "OPTIONS" }).catch(() => undefined);
  await reply?.body.cancel(undefined);
  if (reply?.headers.get("allow") !== UPLOAD_METHODS) return;
  throw new TransferError(405, "wrong_method", "This link takes uploads; use pipedrop put FILE LINK");
}
