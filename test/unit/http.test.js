import assert from "node:assert/strict";
import { test } from "node:test";
import { duration, size } from "../../src/cli/values.ts";
import { parseContentDisposition } from "../../src/http/content-disposition.ts";
import { safeName } from "../../src/lib/file-name.ts";
import { parseRange } from "../../src/http/range.ts";
import { seeded } from "../support/data.js";

test("Range headers", () => {
  const cases = {
    "bytes=0-1": [0, 2],
    "bytes=990-": [990, 1000],
    "bytes=-10": [990, 1000],
    "bytes=-5000": [0, 1000],
    "bytes=5-99999999999999999999": [5, 1000],
    "BYTES=10-19, 0-9,2000-": [0, 20],
    "bytes=0-1,5-6": undefined,
    "bytes=5-4": undefined,
    "bytes=-": undefined,
    "lines=1-2": undefined,
  };
  for (const [header, span] of Object.entries(cases)) {
    assert.deepEqual(parseRange(header, 1000), span && { start: span[0], end: span[1] }, header);
  }
  for (const header of ["bytes=1000-", "bytes=-0"]) {
    assert.throws(() => parseRange(header, 1000), { status: 416 });
  }
});

test("file names in Content-Disposition", () => {
  const cases = {
    'filename="a;b.txt"; name=x': "a;b.txt",
    "FILENAME = plain.txt ": "plain.txt",
    'filename="a\\"b"': 'a"b',
    'filename="dir\\"': "dir\\",
    "filename*=iso-8859-1'en'%A3.txt": "£.txt",
    'filename="kept"; filename*=broken': "kept",
    'name="filename=x"': undefined,
  };
  for (const [parameters, filename] of Object.entries(cases)) {
    assert.equal(parseContentDisposition(`form-data; ${parameters}`).filename, filename, parameters);
  }
});

test("a safe name stays below its folder, is not hidden, fits a file system, and is final", () => {
  const random = seeded(3);
  const pieces = ["..", ".", "/", "\\", "a", "C:", "\0", "\n", " ", "é".repeat(70), ".txt", "\ud800"];
  for (let round = 0; round < 20_000; round++) {
    const name = safeName(Array.from({ length: random(9) }, () => random.pick(pieces)).join(""));
    assert.doesNotMatch(name, /^[./]|(^|\/)\.\.?(\/|$)|\/\/|\/$|\p{Cc}/u);
    for (const segment of name.split("/")) {
      assert.ok(new TextEncoder().encode(segment).length <= 255);
    }
    assert.equal(safeName(name), name);
  }
});

test("sizes and durations", () => {
  assert.deepEqual(
    ["12", "50KB", "1.5kib", "2 GiB", "3M"].map((text) => size("-", text)),
    [12, 50_000, 1536, 2 ** 31, 3e6],
  );
  assert.deepEqual(
    ["0", ".5s", "1h30m", "250ms"].map((text) => duration("-", text)),
    [0, 500, 5_400_000, 250],
  );
  for (const text of ["", "5", "1h x", "-1s"]) {
    assert.throws(() => duration("--timeout", text), /--timeout needs a duration/);
  }
});
