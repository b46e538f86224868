import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { it } from "node:test";
import { filesRequestFrom, receiptFrom } from "../../src/http/download-steps.ts";
import { FRAME_HEAD_SIZE, FrameParser, reportFrame, writeDataHead } from "../../src/http/file-frames.ts";

const ID = "0".repeat(32);

function dataFrame(entry, offset, text) {
  const frame = Buffer.concat([Buffer.alloc(FRAME_HEAD_SIZE), Buffer.from(text)]);
  writeDataHead(frame, entry, offset, text.length);
  return frame;
}

it("frames are read alike, however their stream is split", () => {
  const far = 2 ** 40;
  const stream = Buffer.concat([dataFrame(0, 0, ""), dataFrame(7, far, "abc"), reportFrame({ end: true })]);
  for (let size = 1; size <= stream.length; size++) {
    const parser = new FrameParser();
    const found = [];
    for (let at = 0; at < stream.length; at += size) {
      for (const { report, entry, offset, bytes } of parser.parse(stream.subarray(at, at + size))) {
        if (report || bytes.length === 0) found.push(report ?? [entry, offset]);
        else found.push(...[...bytes].map((byte, index) => [entry, offset + index, byte]));
      }
    }
    assert.deepEqual(found, [[0, 0], [7, far, 97], [7, far + 1, 98], [7, far + 2, 99], { end: true }]);
  }
});

it("a frame of no known kind, an impossible offset and an endless report are refused", () => {
  const endless = Buffer.from(reportFrame({})).fill(0xff, 13, FRAME_HEAD_SIZE);
  for (const bytes of [Buffer.alloc(40), dataFrame(0, -1, "a"), dataFrame(0, NaN, "a"), endless, reportFrame([])]) {
    assert.throws(() => [...new FrameParser().parse(bytes)], { code: "bad_reply" });
  }
});

it("a request names no file twice, and a receipt that misses a file is no success", () => {
  for (const wants of [[1, 1], [2, [1, 0]], [-1], [[0]], [[0, 0, 1]], ["0"], {}]) {
    assert.throws(() => filesRequestFrom({ scan: "", nonce: ID, size: 0, wants }), { code: "bad_request" });
  }
  const receipt = { transfer: ID, nonce: ID, stored: true, missing: ["a"], missingCount: 0, skipped: [] };
  assert.equal(receiptFrom(receipt).stored, false);
});
