import assert from "node:assert/strict";
import { it } from "node:test";
import { HumanClientReporter } from "../../src/cli/output/client-reporter.ts";
import { Terminal } from "../../src/cli/output/terminal.ts";
import { formatLimit } from "../../src/lib/format.ts";
import { checkSize, checkTotal, Quota } from "../../src/transfer/limits.ts";

const UNITS = { byte: 0, bytes: 0, KB: 3, MB: 6, GB: 9, TB: 12, PB: 15 };

function bytesIn(text) {
  const [number, unit] = text.split(" ");
  return Number(`${number}e${UNITS[unit]}`);
}

it("a limit is never overstated, and a size over it never reads the same", () => {
  const round = [0, 3, 4, 5, 6, 8, 9, 12].flatMap((power) => [1, 2, 5, 999].map((digits) => digits * 10 ** power));
  const binary = Array.from({ length: 50 }, (_, power) => 2 ** power);
  for (const limit of [...round, ...binary].flatMap((bytes) => [bytes - 1, bytes, bytes + 1])) {
    const stated = bytesIn(formatLimit(limit));
    assert.ok(stated <= limit && stated >= limit * 0.99, `${limit} is stated as ${stated}`);
    assert.ok(bytesIn(formatLimit(limit + 1, Math.ceil)) > limit, `${limit} and one more`);
  }
});

it("refusals state sizes and limits truly", () => {
  assert.throws(() => checkTotal(5_020_000, { maxTotal: 5e6 }), /its 5\.02 MB are over the limit of 5 MB in all$/);
  assert.throws(() => checkTotal(5_000_001, { maxTotal: 5e6 }), /its 5\.01 MB are over the limit of 5 MB in all$/);
  assert.throws(() => checkSize("a", 1_080_000_000, { maxSize: 2 ** 30 }), /over the limit of 1\.07 GB$/);
  assert.throws(() => new Quota({ maxTotal: 2 ** 21 }).checkRoom("a", 2_099_000), /over the limit of 2\.09 MB in all$/);
});

it("put gives the true size of a file that is refused as too large", (t) => {
  const print = t.mock.method(Terminal.prototype, "print", () => {});
  const reporter = new HumanClientReporter("put", false);
  reporter.event({ event: "start", id: 1, name: "a", size: 5_020_000, peer: "host" });
  reporter.event({ event: "failed", id: 1, code: "too_large", message: "It is over the limit of 5 MB" });
  assert.match(print.mock.calls.at(-1).arguments[0], /limit of 5 MB; its size is 5\.02 MB$/);
});
