import { borrow, pullStream } from "../lib/lending.ts";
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
  const body = request.body && borrow(request.body);
  try {
    const next = async () => (await body?.read())?.value;
    const reader = new MultipartReader(next, request.headers.get("content-type"), limits);
    for (let head; (head = await reader.nextPart());) {
      let passed = false;
      let reading: Promise<unknown> | undefined;
      const read = async () => {
        if (passed) throw new TypeError("Cannot read a part after the next one was asked for");
        const chunk = await reader.read();
        return chunk && new Uint8Array(chunk);
      };
      yield { ...head, body: pullStream({ next: () => (reading = read()) }) };
      passed = true;
      await reading;
    }
  } finally {
    body?.releaseLock();
  }
}
