/**
 * An mDNS client, to be run inside a test's network namespace: `node mdns-browser.js OWN_ADDRESS`. It asks each
 * `TYPE NAME` line of its stdin, prints every record that it hears as a line of JSON, and ends with its stdin.
 */
import process from "node:process";
import { createInterface } from "node:readline";
import multicastDns from "multicast-dns";

const mdns = multicastDns({ interface: process.argv[2], bind: "0.0.0.0" });
const print = (value) => console.log(JSON.stringify(value));

mdns.on("response", ({ answers, additionals }) => {
  for (const { type, name, ttl, data } of [...answers, ...additionals]) {
    print({ type, name, ttl, data: type === "TXT" ? data.join("") : data });
  }
});
mdns.on("ready", () => {
  print({ type: "ready" });
  createInterface({ input: process.stdin })
    .on("line", (line) => mdns.query(line.slice(line.indexOf(" ") + 1), line.split(" ")[0]))
    .on("close", () => mdns.destroy());
});
