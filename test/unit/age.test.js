import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { describe, it } from "node:test";
import { inflateSync } from "node:zlib";
import * as vectors from "cctv-age";
import { preferCipher } from "../../src/age/cipher.ts";
import { Decryptor } from "../../src/age/decryptor.ts";
import { Encryptor } from "../../src/age/encryptor.ts";
import { decryptedSize, encryptedSize } from "../../src/age/format.ts";
import { createKeys, downloadFragment, parseDownloadFragment, parseUploadFragment } from "../../src/age/keys.ts";
import { openNote, sealNote } from "../../src/age/note.ts";
import { TagLedger } from "../../src/age/tag-ledger.ts";
import { preferNativeCipher } from "../../src/system/io/chacha.ts";
import { collect, pipe } from "../../src/lib/stages.ts";
import { ageDecrypt, ageEncrypt, CHUNK, EDGE_SIZES, PREFIX, SEALED } from "../support/age.js";
import { noise, seeded, sha256 } from "../support/data.js";
import { lacks } from "../support/needs.js";

const { identity, recipient } = await createKeys();
const CIPHERS = { "in JavaScript": () => preferCipher(undefined), "of the runtime": preferNativeCipher };

/** Bytes in pieces, through one buffer that is spoilt as soon as the next is asked for. */
function inPieces(bytes, size = () => 100_000) {
  let position = 0;
  let last;
  return {
    read() {
      last?.fill(0xee);
      last = Uint8Array.from(bytes.subarray(position, position += size()));
      return Promise.resolve(last.length > 0 ? last : undefined);
    },
  };
}

function plaintextOf(bytes, size) {
  return { size: bytes.length, open: (range) => inPieces(bytes.subarray(range?.start, range?.end), size) };
}

const all = async (chunks) => Buffer.from(await collect(await chunks));

/** What came before the end, and the error if there was one. */
async function released(chunks) {
  const pieces = [];
  const error = await pipe(await chunks, { write: (chunk) => pieces.push(Buffer.from(chunk)) }).catch((error) => error);
  return { bytes: Buffer.concat(pieces), error };
}

/** The vectors that need nothing but one X25519 identity. */
const VECTORS = Object.entries(vectors).flatMap(([name, bytes]) => {
  const text = Buffer.from(bytes).toString("latin1");
  const end = text.indexOf("\n\n");
  const fields = Object.fromEntries(text.slice(0, end).split("\n").map((line) => line.split(/: (.*)/)));
  if (fields.armored || fields.passphrase || !fields.identity?.startsWith("AGE-SECRET-KEY-1")) return [];
  const file = Buffer.from(bytes.subarray(end + 2));
  return [{ name, ...fields, file: fields.compressed ? inflateSync(file) : file }];
});

for (const [where, choose] of Object.entries(CIPHERS)) {
  describe(`with the cipher ${where}`, () => {
    it("the vectors of C2SP's CCTV give their expected results", async (t) => {
      choose();
      for (const { name, expect, identity, payload, file } of VECTORS) {
        const decryptor = new Decryptor(identity);
        const { bytes, error } = await released(decryptor.read(inPieces(file)));
        let outcome = decryptor.prefix ? "payload failure" : "header failure";
        if (!error) outcome = "success";
        else if (error.code === "wrong_key") outcome = "no match";
        else if (/HMAC/.test(error.cause?.message)) outcome = "HMAC failure";
        assert.equal(outcome, expect, name);
        assert.equal(decryptor.isWhole, expect === "success", name);
        assert.equal(sha256(bytes), payload ?? sha256(""), name);
      }
      t.diagnostic(`${VECTORS.length} vectors`);
      assert.ok(VECTORS.length > 60 && ["x25519", "stream_258_chunks"].every((name) => name in vectors));
    });

    it("age opens what we write, and we what it writes, on and around a chunk's edge", async (t) => {
      if (lacks(t, "age")) return;
      choose();
      const other = await createKeys();
      for (const size of EDGE_SIZES) {
        const content = noise(size);
        for (const known of [size, undefined]) {
          const ours = await all((await Encryptor.create(recipient)).read({ ...plaintextOf(content), size: known }));
          assert.deepEqual([ours.length, decryptedSize(ours.length)], [encryptedSize(size), size]);
          assert.ok(content.equals(await ageDecrypt(identity, ours)), `${size} bytes`);
        }
        const theirs = await ageEncrypt(other.recipient, content, ["-r", recipient]);
        assert.ok(content.equals(await all(new Decryptor(identity).read(inPieces(theirs)))), `${size} bytes`);
      }
    });
  });
}

it("any range is that part of the whole, and any pieces decrypt to the content", async () => {
  const random = seeded(15);
  const size = () => random.pick([1 + random(300), 1 + random(200_000), CHUNK, SEALED, 8 * CHUNK]);
  for (let round = 0; round < 40; round++) {
    const content = noise(random.pick([...EDGE_SIZES, random(12 * CHUNK)]), round);
    const encryptor = await Encryptor.create(recipient, new TagLedger({ pageLength: 2, maxPages: 2 }));
    const plaintext = plaintextOf(content, size);
    const length = encryptedSize(content.length);
    const place = () =>
      Math.min(length, random.pick([random(length + 1), PREFIX + random(10) * SEALED + random(3) - 1]));
    const cuts = [0, place(), place(), place(), length].sort((a, b) => a - b);
    const pieces = [];
    for (let at = 3; at >= 0; at--) {
      pieces[at] = await all(encryptor.read(plaintext, { start: cuts[at], end: cuts[at + 1] }));
    }
    assert.ok(Buffer.concat(pieces).equals(await all(encryptor.read(plaintext))), `round ${round}`);

    const decryptor = new Decryptor(identity);
    const parts = [];
    for (const piece of pieces) {
      parts.push(await all(decryptor.read(inPieces(piece, size), () => decryptor.offset === length)));
    }
    assert.ok(decryptor.isWhole && content.equals(Buffer.concat(parts)), `round ${round}`);
  }
});

it("however content changes between or during reads, no place of a file ever has two values", async () => {
  const random = seeded(3);
  let refusals = 0;
  for (let round = 0; round < 30; round++) {
    const content = noise(12 * CHUNK + 5, round);
    const length = encryptedSize(content.length);
    // Small pages, so that most tags have been evicted when they are needed.
    const encryptor = await Encryptor.create(recipient, new TagLedger({ pageLength: 1 + random(4), maxPages: 1 }));
    const pieceSize = () => {
      if (random(40) === 0) content[random(content.length)] ^= 1;
      return 1 + random(2 * CHUNK);
    };
    const reads = [];
    const readSome = async () => {
      const start = random(length);
      const range = { start, end: start + 1 + random(length - start) };
      const { bytes, error } = await released(encryptor.read(plaintextOf(content, pieceSize), range));
      if (error) assert.deepEqual([error.code, encryptor.isOutdated, ++refusals > 0], ["source_changed", true, true]);
      for (const other of reads) {
        const [from, to] = [Math.max(start, other.start), Math.min(start + bytes.length, other.end)];
        const shared = (read) => read.bytes.subarray(from - read.start, to - read.start);
        assert.ok(from >= to || shared({ bytes, start }).equals(shared(other)), `round ${round}`);
      }
      reads.push({ bytes, start, end: start + bytes.length });
    };
    for (let turn = 0; turn < 3; turn++) await Promise.all([readSome(), readSome(), readSome()]);
  }
  assert.ok(refusals > 10, `${refusals} refusals`);
});

it("content that ends early or late is not sealed as whole", async () => {
  for (const real of [CHUNK, 3 * CHUNK]) {
    const encryptor = await Encryptor.create(recipient);
    const { bytes, error } = await released(encryptor.read({ size: 2 * CHUNK, open: () => inPieces(noise(real)) }));
    assert.equal(error.code, "source_changed");
    assert.equal((await released(new Decryptor(identity).read(inPieces(bytes)))).error.code, "damaged");
  }
});

it("a fragment is read through a sentence's punctuation, and a cut or mistyped key is refused", () => {
  for (const name of ["a b (1).pdf", "dot.", "100%/#?.txt", "résumé!"]) {
    for (const stray of ["", ").", "'"]) {
      const { hash } = new URL(`http://localhost/${downloadFragment(identity, name)}${stray}`);
      assert.deepEqual(parseDownloadFragment(hash), { identity, name });
    }
  }
  assert.deepEqual(parseDownloadFragment(`#${identity.toLowerCase()}`), { identity, name: undefined });
  assert.equal(parseUploadFragment(`#${recipient.toUpperCase()}.`), recipient);
  for (const [parse, key] of [[parseDownloadFragment, identity], [parseUploadFragment, recipient]]) {
    const mistyped = key.slice(0, 30) + (key[30] === "2" ? "3" : "2") + key.slice(31);
    for (const bad of ["", key.slice(0, -1), mistyped]) {
      assert.throws(() => parse(`#${bad}`), { code: "missing_key" });
    }
  }
});

it("a note opens only with its key, and its length does not give a name's", async () => {
  const [short, long] = await Promise.all(["a", "a".repeat(200)].map((name) => sealNote({ name }, recipient)));
  assert.equal(short.length, long.length);
  assert.equal((await openNote(short, identity)).name, "a");
  await assert.rejects(openNote(short, (await createKeys()).identity), { code: "wrong_key" });
  const odd = await openNote(await sealNote({ name: 1, size: -1, folder: "x" }, recipient), identity);
  assert.deepEqual([odd.name, odd.size, odd.folder], [undefined, undefined, undefined]);
});
