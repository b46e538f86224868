/** Reads a bundle: many small files in one resumable upload. */
import { BUNDLE_VERSION, type ListedFile } from "../http/bundle.ts";
import { ChunkReader } from "../lib/chunk-reader.ts";
import type { Chunks } from "../lib/chunks.ts";
import { collect, drain } from "../lib/stages.ts";
import { badTus } from "./metadata.ts";

/** A file of a bundle. What is left of its content is skipped when the next is asked for. */
export interface BundledFile extends ListedFile {
  content: Chunks;
}

const MAX_LIST_BYTES = 1024 * 1024;

/** Yields the files of a bundle. Throws before the first unless the bundle's list matches `size` and `count`. */
export async function* readBundle(chunks: Chunks, size: number, count: number): AsyncGenerator<BundledFile> {
  const reader = new ChunkReader(chunks, () => badTus("the bundle ends early"));
  const line = await collect(reader.line(), MAX_LIST_BYTES);
  const files = parseList(new TextDecoder().decode(line));
  const listedSize = files.reduce((sum, file) => sum + file.size, line.length);
  if (files.length !== count || listedSize !== size) throw badTus("the bundle does not hold what its list says");
  for (const file of files) {
    const content = reader.bytes(file.size);
    yield { ...file, content };
    await drain(content);
  }
}

function parseList(line: string): ListedFile[] {
  try {
    const { version, files } = JSON.parse(line);
    if (line.endsWith("\n") && version === BUNDLE_VERSION && files.every(isListedFile)) return files;
  } catch {
    // Refused below.
  }
  throw badTus(`a bundle starts with a list of version ${BUNDLE_VERSION}`);
}

function isListedFile({ name, size, type = "" }: ListedFile): boolean {
  return typeof name === "string" && typeof type === "string" && Number.isSafeInteger(size) && size >= 0;
}
