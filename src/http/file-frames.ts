/**
 * The stream that brings a folder's files. A frame is a byte for its kind, an entry's index in 32 bits, an offset as a
 * double, the payload's length in 32 bits, and the payload. A file is whole once its data has reached its size.
 */
import { concat } from "../lib/stages.ts";
import { TransferError } from "../lib/transfer-error.ts";
import { isCount, parseObject } from "./json-lines.ts";

export const FRAME_HEAD_SIZE = 17;
const DATA = 1;
const REPORT = 2;
const MAX_REPORT_SIZE = 128 * 1024;

/** What a stream says beside data. The fields that a reader does not know mean nothing. */
export type Report =
  /** The first: the request's nonce. */
  | { nonce: string }
  /** A file of the manifest that cannot be sent after all. What has come of it is void. */
  | { entry: number; reason: string; changed: boolean }
  /** Something that the manifest lacks. */
  | { path: string; reason: string; isLoss: boolean }
  /** Shows that the sender is at work. */
  | { padding: string }
  /** The last. */
  | { end: true };

/** A report, or some of a file's bytes. A data frame is given in as many parts as it comes in. */
export type Frame = { report: Record<string, unknown> } | { entry: number; offset: number; bytes: Uint8Array };

/** Writes the head of a data frame whose payload is in place already, and gives the frame's length. */
export function writeDataHead(into: Uint8Array, entry: number, offset: number, length: number): number {
  return writeHead(into, DATA, entry, offset, length);
}

export function reportFrame(report: Report): Uint8Array {
  const frame = concat(new Uint8Array(FRAME_HEAD_SIZE), new TextEncoder().encode(JSON.stringify(report)));
  writeHead(frame, REPORT, 0, 0, frame.length - FRAME_HEAD_SIZE);
  return frame;
}

function writeHead(into: Uint8Array, kind: number, entry: number, offset: number, length: number): number {
  const view = new DataView(into.buffer, into.byteOffset);
  view.setUint8(0, kind);
  view.setUint32(1, entry);
  view.setFloat64(5, offset);
  view.setUint32(13, length);
  return FRAME_HEAD_SIZE + length;
}

export function badFrames(reason: string): TransferError {
  return new TransferError(502, "bad_reply", `Cannot use the server's reply: ${reason}`);
}

/** Finds the frames in a stream's chunks, without copying their data. */
export class FrameParser {
  readonly #head = new Uint8Array(FRAME_HEAD_SIZE);
  readonly #view = new DataView(this.#head.buffer);
  #headLength = 0;
  /** Bytes of the current payload that have come. */
  #taken = 0;
  #report?: Uint8Array;

  *parse(chunk: Uint8Array): Generator<Frame, void> {
    const view = this.#view;
    for (let at = 0; at < chunk.length;) {
      if (this.#headLength < FRAME_HEAD_SIZE) {
        while (this.#headLength < FRAME_HEAD_SIZE && at < chunk.length) this.#head[this.#headLength++] = chunk[at++]!;
        if (this.#headLength < FRAME_HEAD_SIZE) return;
        this.#begin();
      }
      const length = view.getUint32(13);
      const before = this.#taken;
      const bytes = chunk.subarray(at, at + length - before);
      at += bytes.length;
      this.#taken += bytes.length;
      const isOver = this.#taken === length;
      if (isOver) this.#headLength = 0;
      if (this.#report) {
        this.#report.set(bytes, before);
        if (isOver) yield { report: parseReport(this.#report) };
      } else if (isOver || bytes.length > 0) {
        yield { entry: view.getUint32(1), offset: view.getFloat64(5) + before, bytes };
      }
    }
  }

  #begin(): void {
    const [kind, length] = [this.#head[0], this.#view.getUint32(13)];
    const isValid = kind === DATA ? isCount(this.#view.getFloat64(5)) : kind === REPORT && length <= MAX_REPORT_SIZE;
    if (!isValid) throw badFrames("it is not a stream of files");
    this.#taken = 0;
    this.#report = kind === REPORT ? new Uint8Array(length) : undefined;
  }
}

function parseReport(bytes: Uint8Array): Record<string, unknown> {
  const report = parseObject(new TextDecoder().decode(bytes));
  if (!report) throw badFrames("a report in it is not a JSON object");
  return report;
}
