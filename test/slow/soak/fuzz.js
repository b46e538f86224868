// Feeds mutated inputs to each parser, under whichever runtime runs this, and prints what became of them as JSON.
// Anything but a sound result, a TransferError or a ProtocolError ends it. Usage: fuzz.js MODULE_PATTERN SEED COUNT
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { posix } from "node:path";
import process from "node:process";
import { deflateSync, gunzipSync, gzipSync, inflateSync } from "node:zlib";
import { seeded } from "../../support/data.js";
import { conversations, FRAMES, HEADS } from "./conversations.js";

const [pattern, seed, count] = process.argv.slice(2);
const load = (path) => import(pattern.replace("%", path));
const { TransferError } = await load("lib/transfer-error");
const { prefixSizeOf } = await load("age/prefix");
const { MultipartReader } = await load("http/multipart");
const { contentDisposition, parseContentDisposition } = await load("http/content-disposition");
const { decodeDisposition } = await load("http/mime-names");
const { fromBase64, fromQuotedPrintable } = await load("http/mime-decoders");
const { inflate } = await load("http/inflate");
const { refusePieces } = await load("http/pieces");
const { decodedFiles } = await load("transfer/decoded-files");
const { safeName } = await load("lib/file-name");
const { parseRange } = await load("http/range");
const { parseMetadata, pathFrom } = await load("tus/metadata");
const { readBundle } = await load("tus/bundle-reader");
const { openManifest } = await load("http/manifest");
const { readCgiHead } = await load("programs/cgi-head");
const { renderTemplate } = await load("cli/dialects/go-template");
const { encodeFrame, parseFrame, ProtocolError } = await load("relay/frames");
const { encodeHead, parseHello, parseReply, parseRequest } = await load("relay/heads");

const random = seeded(Number(seed));
const TOKENS = [..."\r\n\0\t \"'\\;,=:-*%/.(){}`\x80\xff", "\r\n", "\r\n\r\n", "../", "%22", "%C3", "9".repeat(20)];

const EDITS = [
  (text, at) => text.slice(0, at) + String.fromCharCode(random(256)) + text.slice(at + 1),
  (text, at) => text.slice(0, at) + random.pick(TOKENS) + text.slice(at),
  (text, at) => text.slice(0, at) + text.slice(at + 1 + random(12)),
  (text, at) => text.slice(0, at),
  (text, at, other) => text.slice(0, at) + other.slice(random(other.length)),
  // Long runs are what makes a careless pattern take for ever, or a recursion overflow.
  (text, at) => text.slice(0, at) + text.substr(at, 1 + random(12)).repeat(random(100) ? 2 : 1500) + text.slice(at),
];

function mutate(samples) {
  let text = random.pick(samples);
  for (let edits = 1 + random(3); edits > 0; edits--) {
    text = random.pick(EDITS)(text, random(text.length + 1), random.pick(samples));
  }
  return text;
}

/** A reader that gives a text's bytes whole, or in random pieces. */
function chunksOf(text, whole) {
  let rest = Buffer.from(text, "latin1");
  function read() {
    const chunk = rest.subarray(0, whole ? rest.length : 1 + random(Math.max(40, text.length >> 3)));
    rest = rest.subarray(chunk.length);
    return Promise.resolve(chunk.length > 0 ? chunk : undefined);
  }
  return { read };
}

async function textOf(chunks) {
  let text = "";
  for (let chunk; (chunk = await chunks.read());) text += Buffer.from(chunk).toString("latin1");
  return text;
}

/** Where a stream is split must change neither the result nor the refusal. */
function howeverSplit(parse) {
  return async (text) => {
    const [whole, split] = await Promise.allSettled([parse(chunksOf(text, true)), parse(chunksOf(text, false))]);
    assert.deepEqual(split.value, whole.value);
    for (const { reason } of [split, whole]) if (reason) throw reason;
  };
}

function assertSafe(name = "") {
  const safe = safeName(name);
  assert.ok(!/^[./]|\/\.{0,2}(\/|$)|\0/.test(safe), safe);
}

const latin1 = (bytes) => bytes.toString("latin1");
const STAYS = { signal: new AbortController().signal };
const WORDS = "to be or not to be, ".repeat(9);

/** What a decoder takes for whole, another implementation must read as the same bytes. */
function agreeing(decode, reference) {
  return (text) =>
    howeverSplit(async (chunks) => {
      const decoded = await textOf(decode(chunks));
      assert.equal(decoded, reference(text));
      return decoded;
    })(text);
}

function inflater(format, reference) {
  return agreeing((chunks) => inflate(chunks, format, STAYS), (text) => latin1(reference(Buffer.from(text, "latin1"))));
}

/** How to tell each of a tunnel's heads, its parser, and what the code behind that relies on. */
const HEAD_PARSERS = [
  [/"status"/, parseReply, ({ status, headers }) => {
    assert.equal(new Response(null, { status }).status, status);
    assertPairs(headers);
  }],
  [/"method"/, parseRequest, ({ method, url, headers, body }) => {
    assert.deepEqual([typeof method, typeof body], ["string", "boolean"]);
    assert.match(new URL(url).protocol, /^https?:$/);
    assertPairs(headers);
  }],
  [/^/, parseHello, ({ url = "http://relay" }) => assert.match(new URL(url).protocol, /^https?:$/)],
];

function assertPairs(headers) {
  for (const header of headers) assert.deepEqual(header.map((part) => typeof part), ["string", "string"]);
}

const MANIFEST_LINES = [
  '{"path":"a","kind":"folder","mode":493}',
  '{"path":"a/b","size":5,"modified":1700000000000,"stamp":"x"}',
  '{"path":"a/b c/\xc3\xa9","type":"x/y"}',
  '{"path":"a/b/c"}',
  '{"path":"a/l","kind":"link","target":"../b"}',
  '{"path":"a\\u002fl/x"}',
  '{"path":"a/l.x/..."}',
  '{"path":"a.b/..c"}',
  '{"path":"a"}',
  '{"path":""}',
];

/** A manifest of some of those lines. Most often one line is mutated, so that the count stays right. */
function anyManifest(samples) {
  const lines = Array.from({ length: 1 + random(4) }, () => random.pick(samples));
  const inLine = random(4) > 0;
  if (inLine && random(3) > 0) lines[0] = mutate([lines[0]]);
  else if (inLine) lines[0] = `{"path":"${mutate(["a/b/c", "a/../b", "a/l/./x"])}"}`;
  const text = `{"version":1,"count":${lines.length}}\n${lines.join("\n")}\n`;
  return inLine ? text : random(2) ? mutate([text]) : text;
}

/** Compares each pair of paths, as the parser does not. */
function assertTree(entries) {
  for (const entry of entries) {
    const { path, kind, size = 0, mode = 0, target } = entry;
    const inside = `/root/${path}`;
    assert.ok(path === "" ? kind === "file" : posix.resolve("/root", path) === inside && !path.includes("\0"), path);
    assert.ok(Number.isSafeInteger(size) && size >= 0 && mode >= 0 && mode <= 0o777);
    assert.equal(typeof target, { file: "undefined", folder: "undefined", link: "string" }[kind]);
    for (const other of entries) {
      if (other === entry) continue;
      assert.notEqual(other.path, path);
      assert.ok(kind === "folder" || !other.path.startsWith(`${path}/`), other.path);
    }
  }
}

const TUNNEL_ENDS = await conversations(load, random, mutate);

/** Each has its samples, what parses and checks an input, and perhaps its own way to make one from the samples. */
const PARSERS = {
  "multipart": [
    [
      '--XyZ\r\nContent-Disposition: form-data; name="f"; filename="a.txt"\r\nContent-Type: text/plain\r\n\r\nhello\r\n--XyZ--\r\n',
      "pre\r\n--XyZ \r\ncontent-disposition: form-data;\r\n name=t\r\n\r\n\r\n--XyZ!\r\n--XyZ\r\n\r\n-\r\n--XyZ--\r\npost",
    ],
    howeverSplit(async (chunks) => {
      const reader = new MultipartReader(chunks, "multipart/form-data; boundary=XyZ");
      const parts = [];
      for (let head; (head = await reader.nextPart());) parts.push([head, await textOf(reader)]);
      return parts;
    }),
  ],
  "Content-Disposition": [[
    'form-data; name="f"; filename="C:\\dir\\a \\"b\\" %22.txt"',
    "attachment; filename=a/../b; filename*=UTF-8'en'%E6%8A%A5%2F..%2F.pdf",
    "inline; FILENAME = \"\xc3\x89t\xc3\xa9\"; filename*=iso-8859-1''%E9",
  ], (text) => {
    const { filename } = parseContentDisposition(text);
    assertSafe(filename);
    assert.match(contentDisposition("attachment", filename ?? ""), /^[\x20-\x7e]+$/);
  }],
  "nested multipart": [
    [
      '--XyZ\r\nContent-Disposition: form-data; name=f\r\nContent-Type: multipart/mixed; boundary=in\r\n\r\n--in\r\nContent-Disposition: attachment; filename="a"\r\n\r\nthe first file\r\n--in\r\nContent-Type: text/plain; name=b\r\nContent-Transfer-Encoding: base64\r\n\r\nYg==\r\n--in--\r\n--XyZ--\r\n',
      "--XyZ\r\nContent-Disposition: form-data; filename*0=a; filename*1=b\r\nContent-Range: bytes 0-2/3\r\n\r\nabc\r\n--XyZ\r\nContent-Disposition: form-data; name=qqtotalparts\r\n\r\n1\r\n--XyZ--",
    ],
    howeverSplit(async (chunks) => {
      const request = { ...STAYS, headers: new Headers({ "content-type": "multipart/form-data; boundary=XyZ" }) };
      const exchange = { request, url: {}, path: "", receipt: { skipped: [] } };
      const files = [];
      for await (const { name, field, content } of decodedFiles({})(exchange, chunks)) {
        assert.equal(safeName(name), name);
        files.push([name.replace(/^upload-.*/, ""), field, await textOf(content)]);
      }
      return [files, exchange.receipt.skipped];
    }),
  ],
  "encoded names": [[
    'form-data; name="=?utf-8?q?=C3=A9?="; filename="=?utf-8?B?TcOk?= =?iso-8859-2*pl?Q?=2E=2E/=B1_.txt?="',
    "attachment; filename*0*=shift_jis''%93%FA; filename*1=\"/../\"; filename*2*=%2E%2E",
  ], (text) => assertSafe(decodeDisposition(text).filename)],
  "base64": [
    ["TcOkcnoudHh0\r\nAAD//w==\r\n", "YQ==YWI=YWJj"],
    agreeing(fromBase64, (text) => text.replace(/\s/g, "").replace(/.{4}/g, (group) => atob(group))),
  ],
  "quoted-printable": [
    ["caf=C3=a9 =3D \t\r\nlong= \r\nline=\nend=20=", "a b\tc  "],
    agreeing(fromQuotedPrintable, (text) =>
      text.replace(
        /=([0-9a-f]{2})|=[ \t]*(?:\r?\n|$)|(?<![ \t])[ \t]+(?=[\r\n]|$)/gi,
        (_, hex) => hex ? String.fromCharCode(parseInt(hex, 16)) : "",
      )),
  ],
  "gzip": [
    [latin1(gzipSync(WORDS)), latin1(gzipSync("a")) + latin1(gzipSync("b", { level: 0 }))],
    inflater("gzip", gunzipSync),
  ],
  "deflate": [[latin1(deflateSync(WORDS)), latin1(deflateSync("b", { level: 0 }))], inflater("deflate", inflateSync)],
  "signs of a piece": [[
    "content-range=bytes 0-99/100&content-type=message/partial; total=1",
    "upload-offset=0&upload-length=5&name=a&offset=0&total=5&chunk=0&chunks=1",
  ], (text) => {
    const said = new URLSearchParams(text);
    for (const { size } of refusePieces({ header: said, query: said, field: said })) assert.ok(size >= 0);
  }],
  "Range": [["bytes=0-1", "bytes=500-", "bytes=-20", "bytes=0-99, 50-999,1000-"], (text) => {
    const size = random.pick([0, 1, 1000]);
    const span = parseRange(text, size);
    if (span) assert.ok(Number.isInteger(span.start) && 0 <= span.start && span.start < span.end && span.end <= size);
  }],
  "tus metadata": [[
    "filename YS50eHQ=,relativePath Li4vZGlyL2EudHh0,flag",
    "name 5oql5ZGK, batch eA==,batchCount Mg==",
  ], (text) => assertSafe(pathFrom(parseMetadata(text)))],
  "bundles": [[
    `{"version":1,"files":[{"name":"a","size":180},{"name":"b/c","size":180,"type":"x/y"}]}\n${WORDS}${WORDS}`,
  ], (text) =>
    howeverSplit(async (chunks) => {
      const contents = [];
      for await (const { size, content } of readBundle(chunks, text.length, 2)) {
        contents.push(await textOf(content));
        assert.equal(contents.at(-1).length, size);
      }
      assert.ok(text.endsWith(`\n${contents.join("")}`));
      return contents;
    })(text)],
  "manifests": [
    MANIFEST_LINES,
    howeverSplit(async (chunks) => {
      const { head, entries } = await openManifest(chunks, 10);
      const found = await entries();
      assert.equal(found.length, head.count);
      assertTree(found);
      return found;
    }),
    anyManifest,
  ],
  "CGI headers": [[
    "Status: 404 Not Found\r\nContent-Type: text/plain\r\nContent-Length: 4\r\n\r\nbody",
    "Location: /x\nSet-Cookie: a=b\nTransfer-Encoding: chunked\n\n",
  ], (text) => {
    const mode = random.pick(["strict", "forgiving"]);
    return howeverSplit(async (chunks) => {
      const { status, headers, body } = await readCgiHead(chunks, mode);
      const response = new Response(null, { status, headers });
      const rest = await textOf(body);
      assert.ok(text.endsWith(rest));
      return [response.status, [...response.headers], rest];
    })(text);
  }],
  "templates": [[
    '{{define "base"}}{{if and .FileSection (not .InputSection)}}a{{else}}{{template "t" .}}{{end}}{{end}}{{define "t"}}b{{end}}',
    '{{- /* note */ -}} {{with .CSRFToken}}<i value="{{.}}">{{else if eq `a` "b\\n"}}c{{end}}',
    '{{define "t"}}{{template "t" .}}{{end}}{{if or (ne 1 1) false}}{{template "t"}}{{end}}',
  ], (text) => {
    assert.equal(typeof renderTemplate(text, { FileSection: true, InputSection: true, CSRFToken: "<t>" }), "string");
  }],
  "age headers": [[
    `age-encryption.org/v1\n-> X25519 ${"A".repeat(43)}\n${"B".repeat(43)}\n--- ${"C".repeat(43)}\n${"n".repeat(60)}`,
  ], (text) => {
    // The answer for the whole is the answer as soon as there are that many bytes, and no sooner.
    const bytes = Uint8Array.from(Buffer.from(text, "latin1"));
    const size = prefixSizeOf(bytes);
    if (size === undefined) return;
    assert.deepEqual([size, size - 1].map((end) => prefixSizeOf(bytes.subarray(0, end))), [size, undefined]);
  }],
  "tunnel frames": [FRAMES, (text) => {
    assert.equal(latin1(Buffer.from(encodeFrame(parseFrame(Buffer.from(text, "latin1"))))), text);
  }],
  "tunnel heads": [HEADS, (text) => {
    const [, parse, check] = HEAD_PARSERS.find(([sign]) => sign.test(text));
    const head = parse(Buffer.from(text, "latin1"));
    check(head);
    check(parse(encodeHead(head)));
  }],
  "conversations with a relay": TUNNEL_ENDS.relay,
  "conversations with a command": TUNNEL_ENDS.command,
};

const outcomes = {};
for (const [name, [samples, parse, vary = mutate]] of Object.entries(PARSERS)) {
  const outcome = outcomes[name] = { results: 0, refusals: 0 };
  for (let index = 0; index < count; index++) {
    const text = vary(samples);
    try {
      await parse(text);
      outcome.results++;
    } catch (cause) {
      if (!(cause instanceof TransferError || cause instanceof ProtocolError)) {
        throw new Error(`${name}: ${JSON.stringify(text.slice(0, 1500))}`, { cause });
      }
      outcome.refusals++;
    }
  }
}
console.log(JSON.stringify(outcomes));
