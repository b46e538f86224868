import assert from "node:assert/strict";
import { test } from "node:test";
import { fromStream, fromWritable, toStream, toWritable } from "../../src/lib/chunks.ts";
import { pipe } from "../../src/lib/stages.ts";

/** Gives 1, 2 and 3 through one buffer, and notes the reasons for which it is cancelled. */
function counting() {
  const buffer = new Uint8Array(1);
  const cancelled = [];
  const read = () => Promise.resolve(++buffer[0] <= 3 ? buffer : undefined);
  return { buffer, cancelled, read, cancel: (reason) => void cancelled.push(reason) };
}

test("whoever may keep a chunk gets a copy, and our own code the buffer itself", async () => {
  assert.deepEqual(
    await Array.fromAsync(toStream(counting()), (chunk) => chunk),
    [1, 2, 3].map((n) => Uint8Array.of(n)),
  );
  const kept = [];
  await pipe(counting(), fromWritable(new WritableStream({ write: (chunk) => void kept.push(chunk) })));
  assert.deepEqual(kept.map(([byte]) => byte), [1, 2, 3]);

  const source = counting();
  const seen = new Set();
  await pipe(fromStream(toStream(source)), fromWritable(toWritable({ write: (chunk) => void seen.add(chunk) })));
  assert.deepEqual([seen.size, seen.has(source.buffer)], [1, true]);
});

test("a stream that another has begun to read loses no chunk", async () => {
  const stream = toStream(counting());
  await Promise.resolve();
  const reader = stream.getReader();
  const abandoned = reader.read();
  reader.releaseLock();
  await assert.rejects(abandoned);
  assert.deepEqual(await fromStream(stream).read(), Uint8Array.of(1));
});

test("a cancel reaches the producer before the end, and not after it", async () => {
  const [early, late] = [counting(), counting()];
  const cut = fromStream(toStream(early));
  const overtaken = cut.read();
  await cut.cancel("early");
  assert.equal(await overtaken, undefined);

  const whole = fromStream(toStream(late));
  await pipe(whole, { write() {} });
  await whole.cancel("late");
  assert.deepEqual([early.cancelled, late.cancelled], [["early"], []]);
});
