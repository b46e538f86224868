/** The ways in which a finished file gets a name. */
import { closeSync, constants } from "node:fs";
import { dirname } from "node:path";
import { pipe } from "../lib/stages.ts";
import { closer, fstat, fsync, link, open, rename, setModified, unlink } from "../system/io/descriptors.ts";
import { readRange } from "../system/io/file-reader.ts";
import { FileWriter } from "../system/io/file-writer.ts";
import { codeOf } from "../system/io/system-error.ts";
import { removeQuietly, temporaryPath } from "./temporary.ts";

/** What `link` fails with where there are no hard links. If one is a real fault, the fallback runs into it too. */
const NO_HARD_LINKS = [
  // Linux on FAT and exFAT, and VirtualBox's shared folders.
  "EPERM",
  // macOS on FAT and exFAT, SMB shares, and ReFS.
  ...["ENOTSUP", "EOPNOTSUPP"],
  // Windows on FAT and exFAT, and its shares, whose own codes the runtimes translate badly or not at all.
  ...["EISDIR", "EINVAL", "UNKNOWN"],
  // FUSE file systems, among them Android's and Docker Desktop's.
  ...["ENOSYS", "EACCES", "EIO"],
  // A file system that allows each file one link.
  "EMLINK",
];
const { O_RDONLY, O_NOFOLLOW = 0 } = constants;

/** A hard link is the one portable way to name a file only if the name is free. */
export async function moveUnlessTaken(source: string, target: string): Promise<void> {
  try {
    await link(source, target);
  } catch (error) {
    // A union file system may put two files of one folder on different devices.
    const withinFolder = codeOf(error) === "EXDEV" && dirname(source) === dirname(target);
    if (!withinFolder && !NO_HARD_LINKS.includes(codeOf(error))) throw error;
    return await reserveAndMove(source, target);
  }
  // The file is stored either way, and a leftover name is cleared like any other.
  await unlink(source).catch(() => {});
}

async function reserveAndMove(source: string, target: string): Promise<void> {
  const fd = await open(target, "wx");
  try {
    closeSync(fd);
    await rename(source, target);
  } catch (error) {
    removeQuietly(target);
    throw error;
  }
}

/** Moves by way of a copy where the target's folder is on another file system. */
export async function moveAcross(source: string, target: string, move: typeof moveUnlessTaken): Promise<void> {
  try {
    return await move(source, target);
  } catch (error) {
    if (codeOf(error) !== "EXDEV") throw error;
  }
  const copy = temporaryPath(dirname(target));
  try {
    await copySynced(source, copy);
    await move(copy, target);
    await unlink(source).catch(() => {});
  } finally {
    removeQuietly(copy);
  }
}

/** Unlike `copyFile`, it keeps the time, and on every runtime makes the copy with no more than the source's mode. */
async function copySynced(source: string, copy: string): Promise<void> {
  const from = await open(source, O_RDONLY | O_NOFOLLOW);
  try {
    const { size, mode, mtime } = await fstat(from);
    const to = await open(copy, "wx", mode & 0o777);
    const closeCopy = closer(to);
    const writer = new FileWriter(to, copy);
    const content = readRange(from, { start: 0, end: size }, { name: "the upload", release() {} });
    try {
      await pipe(content, writer);
      await writer.flush();
      await setModified(to, mtime);
      await fsync(to);
    } finally {
      await content.cancel?.(undefined);
      await writer.discard();
      await closeCopy.offThread();
    }
  } finally {
    closeSync(from);
  }
}
