import { once } from "node:events";
import http from "node:http";

/**
 * Starts a reverse proxy for a loopback port, and gives its own port. What `meddle(request, response)` returns decides
 * what becomes of each request:
 *
 * - `true`: it is not forwarded. `meddle` may have answered it.
 * - `"lose"`: it is forwarded, but the server's answer is dropped along with the connection.
 * - a number: only that many bytes of its body are forwarded, and the connection stays open.
 * - a promise: it is forwarded once that resolves.
 * - anything else: it is forwarded.
 *
 * Calling `request.unpipe()` midway silences the connection in both directions: the server's answer is dropped too.
 */
export async function reverseProxy(t, port, meddle) {
  const server = http.createServer(async (request, response) => {
    const verdict = meddle(request, response);
    if (verdict === true) return;
    if (verdict instanceof Promise) await verdict;
    const { method, url: path, headers } = request;
    let isSilent = false;
    const upstream = http.request({ host: "127.0.0.1", port, method, path, headers, agent: false }, (answer) => {
      if (isSilent) return answer.resume();
      if (verdict === "lose") return answer.resume().on("end", () => response.destroy());
      const { connection: _, ...kept } = answer.headers;
      answer.pipe(response.writeHead(answer.statusCode, kept));
    });
    // "unpipe" also fires after a whole body has been forwarded, and that must not silence the answer.
    upstream.on("unpipe", () => isSilent = !upstream.writableEnded);
    upstream.on("error", () => response.destroy());
    response.on("close", () => upstream.destroy());
    if (typeof verdict !== "number") return request.pipe(upstream);
    let room = verdict;
    request.on("data", (chunk) => {
      if (room > 0) upstream.write(chunk.subarray(0, room));
      room -= chunk.length;
    });
  });
  t.after(() => server.close().closeAllConnections());
  await once(server.listen(0, "127.0.0.1"), "listening");
  return server.address().port;
}
