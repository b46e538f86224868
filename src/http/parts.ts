import { fromStream, toStream } from "../lib/chunks.ts";
import { chunksOf } from "../lib/stages.ts";
import { type MultipartLimits, MultipartReader, type PartHead } from "./multipart.ts";

/** One part of a multipart body. */
export interface Part extends PartHead {
  /** The content. Read it before asking for the next part: what is left then is skipped, and the stream fails. */
  body: ReadableStream<Uint8Array>;
}

/**
 * The parts of a multipart request, streamed: nothing is read ahead of the consumer.
 *
 * @throws {TransferError} 400 for a broken or cut-off body, 413 over a limit.
 */
export async function* parts(request: Request, limits?: MultipartLimits): AsyncGenerator<Part, void, undefined> {
  const body = request.body ? fromStream(request.body) : undefined;
  try {
    const reader = new MultipartReader(body ?? chunksOf(), request.headers.get("content-type"), limits);
    for (let head = await reader.nextPart(); head; head = await reader.nextPart()) {
      let passed = false;
      let reading: Promise<Uint8Array | undefined> | undefined;
      const read = () => {
        if (passed) return Promise.reject(new TypeError("Cannot read a part after the next one was asked for"));
        reading = reader.read();
        return reading;
      };
      yield { ...head, body: toStream({ read }) };
      passed = true;
      await reading;
    }
  } finally {
    body?.release();
  }
}
