// Receives into a sink that keeps only hashes. A DELETE gives those of the committed files, and forgets them.
import { receive } from "../../../dist/mod.js";

let hashes = [];

const handler = receive(({ name }) => {
  const hasher = new crypto.DigestStream("SHA-256");
  const writer = hasher.getWriter();
  return new WritableStream({
    write: (chunk) => writer.write(chunk),
    async close() {
      await writer.close();
      const hex = Array.from(new Uint8Array(await hasher.digest), (byte) => byte.toString(16).padStart(2, "0"));
      hashes.push([name, hex.join("")]);
    },
  });
}, { maxSize: 20_000_000 });

export default {
  fetch(request) {
    if (request.method !== "DELETE") return handler(request);
    const reply = Response.json(hashes);
    hashes = [];
    return reply;
  },
};
