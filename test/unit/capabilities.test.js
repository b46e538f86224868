import assert from "node:assert/strict";
import { it } from "node:test";
import { sinkCapabilities, wrapSink } from "../../src/transfer/sink.ts";
import { storeCapabilities } from "../../src/tus/store.ts";

const open = () => new WritableStream();

it("a sink that has declared nothing has no capabilities", () => {
  assert.deepEqual(sinkCapabilities.of(open), {});
});

it("a wrapped sink still checks conditions and holds one file, but its shortcut would bypass the wrapper", () => {
  const sink = sinkCapabilities.declare(Object.assign(() => open(), { single: true }), {
    checksConditions: true,
    stage() {},
  });
  const wrapper = wrapSink(sink, (upload) => sink(upload));
  const { checksConditions, stage } = sinkCapabilities.of(wrapper);
  assert.deepEqual([wrapper.single, checksConditions, stage], [true, true, undefined]);
});

it("a copy of a store keeps what is true of it, and loses the shortcut around its own commit", () => {
  const facts = { checksConditions: true, holdsOpen: false };
  const commitBundle = () => {};
  const store = storeCapabilities.declare({ commit() {} }, { ...facts, commitBundle });
  assert.deepEqual(storeCapabilities.of(store), { ...facts, commitBundle });
  assert.deepEqual(storeCapabilities.of({ ...store, commit() {} }), facts);
});
