import { Buffer } from "node:buffer";
import fs from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { fromStream } from "../../src/lib/chunks.ts";

// Reading the holes of a sparse file fills the page cache, except on tmpfs.
const SCRATCH = fs.existsSync("/dev/shm") ? "/dev/shm" : tmpdir();

/** A new folder holding `files`. */
export function folderWith(t, files = {}) {
  const root = fs.mkdtempSync(join(SCRATCH, "pipedrop-archive-"));
  t.after(() => fs.rmSync(root, { recursive: true, force: true }));
  for (const [name, content] of Object.entries(files)) {
    fs.mkdirSync(dirname(join(root, name)), { recursive: true });
    fs.writeFileSync(join(root, name), content);
  }
  return root;
}

/** Reads as pipedrop itself does: each chunk is valid only until the next. */
export async function* uncopiedChunksOf(stream) {
  const chunks = fromStream(stream);
  for (let chunk = await chunks.read(); chunk; chunk = await chunks.read()) yield chunk;
}

/** Writes the archive to a file, with holes for its zeros. */
export async function save(t, source, ranges = [undefined]) {
  const path = join(folderWith(t), source.name);
  const fd = fs.openSync(path, "w");
  const zeros = Buffer.alloc(2 ** 20);
  let position = 0;
  for (const range of ranges) {
    position = range?.start ?? 0;
    for await (const chunk of uncopiedChunksOf(source.stream(range))) {
      if (!zeros.subarray(0, chunk.length).equals(chunk)) fs.writeSync(fd, chunk, 0, chunk.length, position);
      position += chunk.length;
    }
  }
  fs.ftruncateSync(fd, position);
  fs.closeSync(fd);
  return path;
}
