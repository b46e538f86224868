import { fstatSync, write } from "node:fs";
import { after } from "../../lib/timers.ts";
import { Deno, type DenoFile, writeFully } from "../runtime/deno.ts";
import { codeOf } from "./system-error.ts";
import { together } from "./descriptors.ts";

/** Writes at a descriptor's position, one chunk at a time. */
export interface Appender {
  /** Writes all of a chunk, waiting where a pipe is full until it is given up. */
  write(chunk: Uint8Array, givenUp: () => boolean): Promise<void>;
  /** Frees what it has opened of its own. The descriptor stays open. */
  release?(): void;
}

/** So few bytes are not worth waking a thread for alone, nor under Deno opening a file a second time. */
const SMALL_SIZE = 16 * 1024;
const writeSmall = together(writeAll);

/** An appender for a descriptor. Give the path too for a regular file that is written at its end. */
export function appender(fd: number, path?: string): Appender {
  return Deno && path
    ? denoAppender(fd, path)
    : { write: (chunk, givenUp) => (chunk.length > SMALL_SIZE ? writeAll : writeSmall)(fd, chunk, givenUp) };
}

function writeAll(fd: number, chunk: Uint8Array, givenUp: () => boolean): Promise<void> {
  return new Promise((resolve, reject) => {
    const attempt = (offset: number, refusals: number) =>
      write(fd, chunk, offset, chunk.length - offset, null, (error, written) => {
        const again = () => attempt(offset, refusals + 1);
        if (codeOf(error) === "EAGAIN" && !givenUp()) refusals < 4 ? again() : after(Math.min(refusals - 3, 20), again);
        else if (error) reject(error);
        else if (offset + written < chunk.length) attempt(offset + written, 0);
        else resolve();
      });
    attempt(0, 0);
  });
}

/** Deno's `fs.write` to a file blocks the main thread. Its own API does not, but cannot take over a descriptor. */
function denoAppender(fd: number, path: string): Appender {
  let file: DenoFile | undefined;
  let size = 0;
  return {
    async write(chunk, givenUp) {
      size += chunk.length;
      if (size <= SMALL_SIZE) return await writeAll(fd, chunk, givenUp);
      if (!file) {
        file = await Deno!.open(path, { append: true });
        const [opened, ours] = [file.statSync(), fstatSync(fd)];
        if (opened.ino && (opened.ino !== ours.ino || opened.dev !== ours.dev)) {
          throw new Error("the file was replaced");
        }
      }
      await writeFully(file, chunk);
    },
    release() {
      file?.close();
      file = undefined;
    },
  };
}
