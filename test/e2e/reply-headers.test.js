// A reply is written by a shortcut unless a middleware or an option touches it. The client must see no difference.
import assert from "node:assert/strict";
import { curl } from "../support/clients.js";
import { scratch, scratchFile } from "../support/data.js";
import { start } from "../support/pipedrop.js";
import { everywhere } from "../support/runtimes.js";

const ORIGIN = "https://example.com";
const COMPARED = ["content-type", "content-length", "content-disposition", "etag", "cache-control"];

everywhere("a receipt and a download are the same with and without CORS", async (t, runtime) => {
  const file = scratchFile("é.txt", "héllo");
  const cases = [
    { command: () => ["send", file], args: [], text: "héllo" },
    { command: () => ["receive", scratch()], args: ["-F", `f=@${file}`], text: 'Saved "é.txt" (6 bytes)\n' },
  ];
  for (const { command, args, text } of cases) {
    const [plain, shared] = await Promise.all([[], ["--cors", ORIGIN]].map(async (flags) => {
      const { url } = await start(t, runtime, [...command(), ...flags]);
      return await curl([...args, ...flags.length > 0 ? ["-H", `origin: ${ORIGIN}`] : [], url]);
    }));
    assert.deepEqual([plain.text, shared.text], [text, text]);
    assert.equal(plain.headers["content-length"], String(plain.body.length));
    assert.equal(shared.headers["access-control-allow-origin"], ORIGIN);
    for (const name of COMPARED) assert.equal(shared.headers[name], plain.headers[name], name);
  }
});
