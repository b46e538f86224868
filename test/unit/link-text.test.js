// Links as chat and mail programs hand them on.
import assert from "node:assert/strict";
import { it } from "node:test";
import { receive, send } from "../../mod.ts";
import { createKeys, downloadFragment, parseDownloadFragment, parseUploadFragment } from "../../src/age/keys.ts";
import { encryption } from "../../src/app/encrypted/mod.ts";
import { isLink, keyKindOf } from "../../src/cli/link-text.ts";
import { linkOperand } from "../../src/cli/values.ts";

const { identity, recipient } = await createKeys();
const ADDRESS = "https://link.test/secret/";
const RANDOM = "https://link.test/23456789abcdee2e/";
const NAME = "a b&c 100%.pdf";
const KINDS = [
  ["download", identity, downloadFragment(identity, NAME), (hash) => parseDownloadFragment(hash).identity],
  ["upload", recipient, `#${recipient}`, parseUploadFragment],
];

const insert = (at, text) => (link) => link.slice(0, at) + text + link.slice(at);
const encodeFragment = (link) => link.replace(/#.*|%23.*/, encodeURIComponent);
const MANGLINGS = [
  (link) => link.replace("#", "%23"),
  (link) => link.replace("#", "%2523"),
  encodeFragment,
  (link) => encodeFragment(encodeFragment(link)),
  (link) => `${link}?utm_source=x`,
  (link) => `${link}&utm_source=x`,
  (link) => `${link}?utm_source%3Dx`,
  (link) => `${link}?from=https://mail.test/#top`,
  (link) => `${link.replace("#", "%23")}?utm_source=x`,
  (link) => `${link.replace("#", "%23")}#top`,
  (link) => link.replace("#", "?utm_source=x#"),
  (link) => link.replace("#", "?utm_source=x%23"),
  (link) => `${link}).`,
  (link) => `<${link}>`,
  (link) => `<URL:${link}>,`,
  (link) => `("${link}")`,
  (link) => `“${link}”`,
  (link) => `\u200e${link}\u200e\n`,
  insert(21, "\r\n  "),
  insert(50, "\n> "),
  insert(50, " "),
  insert(50, "%0D%0A"),
  insert(50, "\u200b"),
];

it("a mangled link gives its key, and none of it is in the address", () => {
  for (const [kind, key, fragment, parse] of KINDS) {
    for (const mangle of MANGLINGS) {
      const text = mangle(ADDRESS + fragment);
      const link = linkOperand(text);
      assert.deepEqual([isLink(text), keyKindOf(link, "download"), parse(link.hash)], [true, kind, key], text);
      assert.match(link.href.split("#")[0], /^https:\/\/link.test\/secret\/(\?utm_source=x)?$/, text);
      if (kind === "download") assert.equal(parseDownloadFragment(link.hash).name, NAME, text);
    }
    for (const text of [fragment.toUpperCase(), fragment.toLowerCase(), `#${key}%3Futm%3Dx`, `#${key}|label`]) {
      assert.equal(parse(linkOperand(ADDRESS + text).hash), key, text);
    }
  }
  assert.equal(linkOperand(ADDRESS + identity).href, `${ADDRESS}#${identity}`);
  assert.throws(() => linkOperand(`ftp://link.test/%23${identity}`), ({ message }) => !/AGE/.test(message));
});

it("a key that is cut off anywhere is missing, and one with a wrong character anywhere is mistyped", () => {
  for (const [, key, , parse] of KINDS) {
    for (let at = 0; at < key.length; at++) {
      const cut = key.slice(0, at);
      for (const start of [`${ADDRESS}#`, `${RANDOM}%23`, ...at >= 24 ? [`${ADDRESS}%23`] : []]) {
        assert.throws(() => keyKindOf(linkOperand(start + cut), "upload"), /missing or cut off/, start + cut);
      }
      assert.throws(() => parse(`#${cut}`), /missing or cut off/, cut);
      for (const wrong of [key[at] === "2" ? "3" : "2", "o"]) {
        const link = linkOperand(`${ADDRESS}%23${cut}${wrong}${key.slice(at + 1)}`);
        assert.deepEqual([link.pathname, Boolean(keyKindOf(link, "download"))], ["/secret/", true], link.href);
        assert.throws(() => parse(link.hash), { code: "missing_key", message: /mistyped/ }, link.href);
      }
    }
    assert.throws(() => parse(insert(30, "q")(`#${key}`)), /mistyped/);
  }
  assert.throws(() => keyKindOf(new URL(RANDOM), "download"), /missing or cut off/);
  assert.throws(() => parseUploadFragment(`#${identity}`), /does not fit/);
  assert.throws(() => parseDownloadFragment(`#${recipient}`), /does not fit/);
});

it("other fragments, and names with a # in them, are left alone", () => {
  const others = ["a.pdf#page=2", "#/files", "#agenda", "#age-structure", `a#sha256=${"0".repeat(64)}`];
  others.push("f#", "f#!", "f#?x=1", "f#a", "f#age18-25", "%23", "%23a", "%23age1.log", "f?c=/%23&x=1");
  for (const rest of [...others, "notes%23age1.txt", "%23general.txt", "c%23", "a.(1)"]) {
    const link = linkOperand(ADDRESS + rest);
    assert.deepEqual([link.href, keyKindOf(link, "download")], [ADDRESS + rest, undefined]);
  }
});

it("a server that is sent its key tells both sides, and repeats it to neither", async () => {
  const encrypt = await encryption(identity);
  const events = [];
  const options = { encrypt, path: "/secret/", onEvent: (event) => events.push(event) };
  const handlers = [send(new File(["x"], "a"), options), receive(() => assert.fail("It was stored"), options)];
  for (const [index, [, key, fragment]] of KINDS.entries()) {
    const rests = [fragment.replace("#", "%23"), encodeFragment(encodeFragment(fragment)), `?a=b%23${key}`];
    for (const rest of [...rests, `%23${key}/.tus`, `%23${key.slice(0, -3)}`]) {
      for (const init of [{ headers: { accept: "text/html" } }, { method: "PUT", body: "x" }]) {
        const response = await handlers[index](new Request(ADDRESS + rest, init));
        const said = await response.text();
        assert.deepEqual([response.status, events.map(({ code }) => code)], [400, ["key_seen"]], rest);
        assert.match(said, /its key has been sent to the server/);
        assert.ok(!JSON.stringify([said, [...response.headers], events.pop()]).includes(key.slice(20, 40)));
      }
    }
    // A stranger cannot raise the alarm.
    assert.equal((await handlers[index](new Request(`https://link.test/guess/%23${key}`))).status, 404);
    assert.deepEqual(events, []);
  }
});
