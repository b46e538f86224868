// Takes one encrypted upload at /in/, and sends what it has decrypted from /out/, encrypted again.
import { receive, send } from "../../../dist/mod.js";
import { encryption } from "../../../dist/src/app/encrypted/mod.js";

const chunks = [];

export default {
  async fetch(request, { IDENTITY }) {
    const encrypt = await encryption(IDENTITY);
    if (request.method === "GET") return send(new Blob(chunks), { encrypt, path: "/out/" })(request);
    const sink = () => new WritableStream({ write: (chunk) => void chunks.push(chunk) });
    return receive(sink, { encrypt, path: "/in/" })(request);
  },
};
