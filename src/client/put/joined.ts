/** Several files as one run of bytes: a bundle, or a form. */
import { bundleList } from "../../http/bundle.ts";
import type { Chunks } from "../../lib/chunks.ts";
import { chunksOf, inSequence } from "../../lib/stages.ts";
import { typeOfName } from "../../transfer/download.ts";
import type { OutgoingFile, Rereadable } from "./payload.ts";

/** The bytes of a bundle. They are the same in each run, so that one can resume another's. */
export function bundleOf(files: OutgoingFile[]): Rereadable {
  const listed = files.map(({ name, size, modified }) => ({
    name,
    size,
    type: typeOfName(name),
    lastModified: modified,
  }));
  return joined([text(bundleList(listed)), ...files]);
}

/** The bytes of a multipart form, with each file as the field `file`. */
export function formOf(files: OutgoingFile[], boundary: string): Rereadable {
  const parts = files.flatMap((file) => {
    // Escaped as browsers do it.
    const name = file.name.replace(/["\r\n]/g, encodeURIComponent);
    const head = [
      `--${boundary}`,
      `Content-Disposition: form-data; name="file"; filename="${name}"`,
      `Content-Type: ${typeOfName(file.name) ?? "application/octet-stream"}`,
    ];
    return [text(`${head.join("\r\n")}\r\n\r\n`), file, text("\r\n")];
  });
  return joined([...parts, text(`--${boundary}--\r\n`)]);
}

function text(content: string): Rereadable {
  return inMemory(new TextEncoder().encode(content));
}

export function inMemory(bytes: Uint8Array): Rereadable {
  return { size: bytes.length, open: (start) => chunksOf(bytes.subarray(start)) };
}

export function joined(parts: Rereadable[]): Rereadable {
  return { size: parts.reduce((sum, { size }) => sum + size, 0), open: (start) => chunksFrom(parts, start) };
}

function chunksFrom(parts: Rereadable[], start: number): Chunks {
  let next = 0;
  let toSkip = start;
  return inSequence(() => {
    const part = parts[next++];
    if (!part) return undefined;
    const from = toSkip;
    toSkip = Math.max(0, toSkip - part.size);
    return from < part.size ? part.open(from) : chunksOf();
  });
}
