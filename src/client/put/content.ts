import { ChunkReader } from "../../lib/chunk-reader.ts";
import type { Chunks } from "../../lib/chunks.ts";
import { tap } from "../../lib/stages.ts";
import { TransferError } from "../../lib/transfer-error.ts";
import type { Piece, UploadContent } from "../../uploader/tus-upload.ts";
import type { Rereadable } from "./payload.ts";

/** Content that stays open for as long as each request starts where the last one ended. */
export function rereadableContent(bytes: Rereadable): UploadContent<Chunks> {
  const { size } = bytes;
  let reading: { chunks: Chunks; reader: ChunkReader; position: number } | undefined;
  /** Whether a request may still be reading, as one that broke off can be. */
  let isBeingRead = false;

  function close(): void {
    reading?.chunks.cancel?.(undefined);
    reading = undefined;
  }

  function piece(offset: number, most: number): Promise<Piece<Chunks>> {
    if (isBeingRead || reading?.position !== offset) {
      close();
      const chunks = bytes.open(offset);
      reading = { chunks, reader: new ChunkReader(chunks, endsEarly), position: offset };
    }
    const current = reading;
    const length = Math.min(most, size - offset);
    isBeingRead = true;
    const body = tap(current.reader.bytes(length), (chunk) => {
      current.position += chunk.length;
      if (current === reading && current.position === offset + length) isBeingRead = false;
    });
    return Promise.resolve({ length, body });
  }

  return { size, piece, close };
}

export function endsEarly(): TransferError {
  return new TransferError(500, "source_changed", "Cannot send the file: it is shorter than it was");
}
