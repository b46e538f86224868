/** The text page's script. */
import { UNSEALED } from "../../http/download-steps.ts";
import { NOTE_HEADER } from "../../http/encryption.ts";
import { collect } from "../../lib/stages.ts";
import { PROCEED } from "../proceed.ts";
import { SHOW } from "../queries.ts";
import { TEXT_HEADER } from "../text-words.ts";
import { type ContentRequests, LinkOver } from "./content-request.ts";
import { byId, pageLink, updateCurlLine } from "./dom.ts";
import { INERT_TYPE, isWebView, offerBlob, showText } from "./hand-over.ts";
import { present, type Work } from "./reader.ts";

async function fetchText(requests: ContentRequests): Promise<ArrayBuffer> {
  for (let breaks = 0;; breaks++) {
    const { headers, body } = await requests.request(`?${PROCEED}=${SHOW}`, {});
    const isFile = !headers.has(TEXT_HEADER) && headers.get("content-disposition")?.startsWith("attachment");
    if (isFile) throw new LinkOver("replaced");
    const bytes = await collect(body).catch(() => {});
    if (bytes) return bytes.slice().buffer;
    await requests.recover(breaks);
  }
}

const show: Work = async (requests, goes) => {
  goes("shown");
  showText(await fetchText(requests));
};

const download: Work = async (requests, goes) => {
  goes("blob");
  offerBlob(new Blob([await fetchText(requests)], { type: INERT_TYPE }));
};

// The only Copy on this page is the text's.
updateCurlLine(pageLink(), { copy: false });
present({
  sealer: UNSEALED,
  works: byId("download").hidden ? { show } : { show, download },
  // Only an encrypted link answers with a note.
  isSameLink: (headers) => Promise.resolve(!headers.has(NOTE_HEADER)),
});
// There the form is left to make an ordinary download.
if (isWebView()) byId("download").onclick = null;
