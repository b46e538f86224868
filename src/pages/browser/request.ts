/** The upload engine's transport, on XMLHttpRequest. Unlike fetch, that reports upload progress. */
import { type HttpClient, type HttpReply, type HttpRequest, TransientError } from "../../http/client.ts";
import { chunksOf } from "../../lib/stages.ts";
import { FETCH } from "./fetch-client.ts";

export type XhrBody = Blob | Uint8Array<ArrayBuffer>;

/** XHR reports progress at intervals, and not just before a break, so this many steps may have gone unreported. */
const UNREPORTED_STEPS = 3;

/** It reads a reply whole before it resolves. */
export const XHR: HttpClient<XhrBody> = {
  async request(request: HttpRequest<XhrBody>): Promise<HttpReply> {
    const { url, method = "GET", body, signal, onProgress, monitor } = request;
    const { "content-length": _, ...headers } = request.headers ?? {};
    if (signal?.aborted) throw signal.reason;
    // WebKit sends a beacon without the password.
    if (request.keepalive) return await FETCH.request({ ...request, headers });

    const xhr = new XMLHttpRequest();
    let stall: Error | undefined;
    function abort(reason?: Error): void {
      stall = reason;
      xhr.abort();
    }
    const onAbort = () => abort();
    let reported = 0;
    xhr.open(method, url.href);
    for (const [name, value] of Object.entries(headers)) xhr.setRequestHeader(name, value);
    xhr.responseType = "arraybuffer";
    xhr.onprogress = () => monitor?.moved();
    xhr.upload.onprogress = ({ loaded }) => {
      // An event without progress would wrongly put the unreported bytes at zero.
      if (loaded <= reported) return;
      monitor?.moved();
      onProgress?.(loaded, UNREPORTED_STEPS * (loaded - reported));
      reported = loaded;
    };
    onProgress?.(0, Infinity);
    signal?.addEventListener("abort", onAbort);
    monitor?.begin(url, abort);
    await new Promise((resolve) => {
      xhr.onloadend = resolve;
      xhr.send(body);
    });
    signal?.removeEventListener("abort", onAbort);

    if (xhr.status === 0) throw signal?.aborted ? signal.reason : stall ?? new TransientError("Connection lost");
    const content = { ...chunksOf(xhr.response && new Uint8Array(xhr.response)), cancel() {} };
    return { url, status: xhr.status, headers: headersOf(xhr), body: content, accept: () => Promise.resolve() };
  },
};

function headersOf(xhr: XMLHttpRequest): Headers {
  const headers = new Headers();
  for (const line of xhr.getAllResponseHeaders().split("\r\n")) {
    const [, name, value] = line.match(/^([\w-]+):([ -~]*)$/) ?? [];
    if (name) headers.append(name, value!);
  }
  // The browser has decoded the body.
  headers.delete("content-encoding");
  return headers;
}
