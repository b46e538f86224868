// Opens tunnels to a relay, prints their links as one line of JSON, and stays. Each answers with its own index.
// Usage: idle-tunnels.js URL TOKEN COUNT
import process from "node:process";
import { serveThrough } from "../../dist/src/host/mod.js";

const [url, token, count] = process.argv.slice(2);
const links = [];
for (let index = 0; index < count; index++) {
  const server = await serveThrough(url, () => new Response(String(index)), { token });
  links.push(server.url);
}
console.log(JSON.stringify(links));
