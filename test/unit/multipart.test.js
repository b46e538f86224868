import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { test } from "node:test";
import busboy from "busboy";
import { parts } from "../../mod.ts";
import { DelimiterSearch } from "../../src/http/delimiter-search.ts";
import { MultipartReader } from "../../src/http/multipart.ts";
import { form, FORM_TYPE } from "../support/clients.js";
import { noise, seeded, sha256 } from "../support/data.js";
import { ROOT } from "../support/paths.js";

/** Public bodies under other licences, which the repository does not hold. */
const CORPUS = join(ROOT, "../shared/multipart-corpus");

/** Parses chunks, and wipes each once the next is asked for, as a lender may. */
async function parse(chunks, type) {
  let index = 0;
  let lent;
  const next = () => {
    lent?.fill(0);
    return Promise.resolve(lent = index < chunks.length ? new Uint8Array(chunks[index++]) : undefined);
  };
  const reader = new MultipartReader({ read: next }, type);
  const found = [];
  for (let head; (head = await reader.nextPart());) {
    const pieces = [];
    for (let piece; (piece = await reader.read());) {
      pieces.push(Buffer.from(piece));
    }
    const content = Buffer.concat(pieces);
    found.push({ name: head.name, filename: head.filename ?? null, size: content.length, sha256: sha256(content) });
  }
  return found;
}

async function parseWithBusboy(body, type) {
  const found = [];
  const add = (name, filename, content) => ({ name, filename, size: content.length, sha256: sha256(content) });
  const parser = busboy({
    headers: { "content-type": type },
    defCharset: "latin1",
    defParamCharset: "utf8",
    preservePath: true,
  })
    .on("file", (name, stream, { filename }) => found.push(buffer(stream).then((bytes) => add(name, filename, bytes))))
    .on("field", (name, text) => found.push(add(name, null, Buffer.from(text, "latin1"))));
  await once(parser.end(body), "close");
  return Promise.all(found);
}

function request(chunks, onPull = () => {}) {
  const pull = (controller) => {
    onPull();
    chunks.length > 0 ? controller.enqueue(chunks.shift()) : controller.close();
  };
  const body = new ReadableStream({ pull }, { highWaterMark: 0 });
  return new Request("http://localhost/", {
    method: "POST",
    headers: { "content-type": FORM_TYPE },
    body,
    duplex: "half",
  });
}

test("each body of the corpus gives its result: whole, split at every byte, and a byte at a time", async (t) => {
  if (!existsSync(CORPUS)) return t.skip("the multipart corpus is not beside this checkout");
  const cases = JSON.parse(readFileSync(join(CORPUS, "manifest.json"), "utf8"));
  assert.equal(cases.length, 42);
  for (const { file, contentType, parts: expected, error } of cases) {
    const body = readFileSync(join(CORPUS, file));
    const check = async (chunks) => {
      if (error) {
        await assert.rejects(parse(chunks, contentType), { status: 400 }, file);
      } else assert.deepEqual(await parse(chunks, contentType), expected, file);
    };
    await check([body]);
    await check(Array.from(body, (byte) => [byte]));
    for (let at = 1; at < body.length; at++) {
      await check([body.subarray(0, at), body.subarray(at)]);
    }
  }
});

test("random forms in random chunks parse as busboy parses them", async () => {
  const random = seeded(1);
  const text = (alphabet, length) => Array.from({ length }, () => random.pick(alphabet)).join("");
  for (let round = 0; round < 1500; round++) {
    const boundary = text(random.pick(["-a", "ab0", "-", "abcXYZ019'_-"]), 1 + random(70));
    const delimiter = `\r\n--${boundary}`;
    const piece = () =>
      random.pick([
        () => noise(random(300), round),
        () => Buffer.from(text("\r\n-", random(40))),
        () => Buffer.from(`${delimiter.slice(0, random(delimiter.length))}#`),
        () => Buffer.from(boundary.at(-1).repeat(random(200))),
      ])();
    const members = Array.from({ length: random(5) }, () => ({
      name: text("abé[] ", 1 + random(8)),
      filename: random(2) ? text(["a", "汉", ";", " ", "=", "%", "/"], 1 + random(9)) : undefined,
      content: Buffer.concat(Array.from({ length: random(6) }, piece)),
    })).filter(({ content }) => !`\r\n${content.toString("latin1")}`.includes(delimiter));
    const body = form(members, boundary);
    const type = `multipart/form-data; boundary="${boundary}"`;
    const chunks = [];
    const longest = random.pick([2, 9, 100, 2000]);
    for (let at = 0; at < body.length; at += chunks.at(-1).length) {
      chunks.push(body.subarray(at, at + 1 + random(longest)));
    }
    const found = await parse(chunks, type);
    assert.equal(found.length, members.length, `round ${round}`);
    assert.deepEqual(found, await parseWithBusboy(body, type), `round ${round}`);
  }
});

test("the delimiter search agrees with a look at every byte, and passes over matches that are not confirmed", () => {
  const random = seeded(2);
  for (let round = 0; round < 30_000; round++) {
    const alphabet = random.pick(["--ab", "-------a", "0123456789abcdef", " !'-./AZ_az~"]);
    const text = (length) => Array.from({ length }, () => random.pick(alphabet)).join("");
    const needle = `\r\n--${text(1 + random(random.pick([12, 70, 250])))}`;
    const piece = (at) =>
      random.pick([
        () => needle,
        () => needle.slice(0, at),
        () => `${needle.slice(0, at)}${random.pick("\r\0\xff-")}${needle.slice(at + 1)}`,
        () => needle.slice(at, at + 1 + random(3)).repeat(random(120)),
        () => text(random(90)),
      ])();
    const data = Array.from({ length: random(8) }, () => piece(random(needle.length))).join("");
    const confirm = (end) => round % 2 === 0 || end % 3 === round % 3;
    const startsAt = (at) =>
      at + needle.length > data.length
        ? needle.startsWith(data.slice(at))
        : data.startsWith(needle, at) && confirm(at + needle.length);
    let expected = 0;
    while (!startsAt(expected)) expected++;
    const found = new DelimiterSearch(Buffer.from(needle)).find(Buffer.from(data, "latin1"), (_, end) => confirm(end));
    assert.equal(found, expected, `round ${round}`);
  }
});

test("a boundary that only starts a line is content, and padding after a real one is allowed", async () => {
  const content = "a\r\n--XyZmore\r\n--XyZ--more\r\n--XyZ\rb";
  const body = `--XyZ \t\r\nContent-Disposition: form-data;\r\n name=f\r\n\r\n${content}\r\n--XyZ\r\n\r\n--XyZ-- `;
  const found = await parse(
    Array.from(Buffer.from(body), (byte) => [byte]),
    FORM_TYPE,
  );
  assert.deepEqual(found.map((part) => [part.name, part.sha256]), [[
    "f",
    sha256(content),
  ], [undefined, sha256("")]]);
});

test("parts() streams, reads nothing ahead, skips what is left unread, and applies its limits", async () => {
  const body = form([{ filename: "a", content: noise(9000) }, {
    name: "note",
    content: "hello",
  }]);
  const chunks = () =>
    Array.from({ length: Math.ceil(body.length / 100) }, (_, index) => body.subarray(index * 100, index * 100 + 100));
  let pulls = 0;
  const iterator = parts(request(chunks(), () => pulls++));
  const first = (await iterator.next()).value;
  assert.deepEqual([first.name, first.filename, pulls], ["f", "a", 1]);
  const second = (await iterator.next()).value;
  assert.equal(await new Response(second.body).text(), "hello");
  await assert.rejects(first.body.getReader().read(), /after the next one/);
  assert.equal((await iterator.next()).done, true);
  for (const limits of [{ maxHeaderSize: 20 }, { maxTextSize: 30 }]) {
    await assert.rejects(Array.fromAsync(parts(request(chunks()), limits)), { name: "TransferError", status: 413 });
  }
});
