import { closeSync, constants, lstatSync, openSync, readFileSync } from "node:fs";
import { lstat, readFile } from "node:fs/promises";
import { basename, join } from "node:path";
import { toStream, toWritable } from "../lib/chunks.ts";
import { saving } from "../lib/transfer-error.ts";
import { closer, fstat, fsync, open, rename, setModified, unlink } from "../system/io/descriptors.ts";
import { readRange } from "../system/io/file-reader.ts";
import { FileWriter } from "../system/io/file-writer.ts";
import { syncFolder } from "../system/io/folder-sync.ts";
import { systemError } from "../system/io/system-error.ts";
import {
  type BundleCommit,
  type BundleOutcome,
  type ConsumableStore,
  type ResumableRecord,
  storeCapabilities,
  type StoredUpload,
} from "../tus/store.ts";
import { folderTrees } from "./atomic-sink.ts";
import { type DirectoryOptions, folderDestination } from "./destination.ts";
import { echoSource } from "./echo.ts";
import { createInside, isRealFolder, removeIfEmpty, stateFolderOf } from "./state-folder.ts";
import { namesIn, removeQuietly } from "./temporary.ts";
import { removeLinkBound, sweepTransfers } from "./tree/record.ts";

const FORMAT_VERSION = 1;
/** Age at which a file without a readable record is an orphan, and not an upload that another process is creating. */
const ORPHAN_AFTER = 60 * 60 * 1000;
const { O_WRONLY, O_RDONLY, O_APPEND, O_NOFOLLOW = 0 } = constants;

export interface DirectoryStore extends ConsumableStore {
  /** Removes the partial uploads that only this run's link could resume, for a link that will not come back. */
  discard(): Promise<void>;
}

/**
 * Keeps partial uploads in `.pipedrop/` of the folder that they go to, so that they outlive the process. Give it the
 * same folder and options as the `directorySink` beside it. Expired uploads are removed when it is made.
 */
export function directoryStore(path: string, options: DirectoryOptions = {}): DirectoryStore {
  const destination = folderDestination(path, options);
  const folder = stateFolderOf(destination.folder);
  const recordPath = (id: string) => join(folder, `${id}.json`);
  const dataPath = (id: string) => join(folder, `${id}.data`);
  const own = new Set<string>();
  const explained = <T>(work: Promise<T>) =>
    work.catch((error) => Promise.reject(systemError("Cannot save the upload", error)));
  const usable = () => isRealFolder(folder);
  if (usable()) sweep(folder);

  async function save(record: Omit<DiskRecord, "version">): Promise<void> {
    const draft = join(folder, `${record.id}.draft`);
    const fd = await open(draft, "w", 0o600);
    const writer = new FileWriter(fd);
    await writer.write(new TextEncoder().encode(`${JSON.stringify({ version: FORMAT_VERSION, ...record })}\n`));
    await writer.flush().then(() => fsync(fd)).finally(() => closeSync(fd));
    await rename(draft, recordPath(record.id));
    await syncFolder(folder);
  }

  async function create(record: ResumableRecord): Promise<void> {
    await destination.check(record);
    own.add(record.id);
    createInside(folder, () => closeSync(openSync(dataPath(record.id), "wx", 0o600)));
    await save(record);
  }

  async function get(id: string): Promise<StoredUpload | undefined> {
    if (!usable()) return undefined;
    const record = parseRecord(await readFile(recordPath(id), "utf8").catch(() => ""));
    if (!record || record.version !== FORMAT_VERSION || record.id !== id) return undefined;
    const { version: _, ...rest } = record;
    const stats = await lstat(dataPath(id)).catch(() => undefined);
    // Committing links the data under its final name and then unlinks it, so either state means that it is in place.
    const committed = record.committing && (!stats || stats.nlink > 1);
    if (committed) return { record: rest, offset: record.size!, result: {} };
    return stats && { record: rest, offset: stats.size };
  }

  async function markCommitting(id: string): Promise<ResumableRecord> {
    const { record } = (await get(id))!;
    await save({ ...record, committing: true });
    return record;
  }

  async function remove(id: string): Promise<void> {
    own.delete(id);
    for (const file of filesOf(folder, id)) await unlink(file).catch(() => {});
    removeIfEmpty(folder);
  }

  const store: DirectoryStore = {
    create: (record) => explained(create(record)),
    get,
    async list() {
      const uploads = [];
      for (const name of namesIn(folder)) {
        if (name.endsWith(".json")) uploads.push(await get(basename(name, ".json")));
      }
      return uploads.filter((upload) => upload !== undefined);
    },
    update: (record) => explained(save(record)),
    async append(id) {
      const fd = await explained(open(dataPath(id), O_WRONLY | O_APPEND | O_NOFOLLOW));
      const writer = new FileWriter(fd, dataPath(id));
      const closeFile = closer(fd);
      const abort = () => writer.discard().then(closeFile.offThread);
      const fail = (error: unknown) => explained(abort().then(() => Promise.reject(error)));
      own.add(id);
      return toWritable({
        write: (chunk) => writer.write(chunk).catch(fail),
        close: () => writer.flush().then(() => fsync(fd)).then(closeFile.now).catch(fail),
        abort,
      });
    },
    async read(id) {
      const fd = await explained(open(dataPath(id), O_RDONLY | O_NOFOLLOW));
      const { size } = await fstat(fd);
      return toStream(readRange(fd, { start: 0, end: size }, { name: id, release: () => closeSync(fd) }));
    },
    consume: (id) => explained(markCommitting(id).then(() => unlink(dataPath(id)))),
    async commit(id, { name, modified }) {
      const fd = await explained(open(dataPath(id), "r+"));
      const closeFile = closer(fd);
      try {
        if (modified) await setModified(fd, modified);
        // A process that was killed may have left the last bytes unsynced.
        await fsync(fd);
        if (!options.echo) closeFile.now();
        const { conditions } = await markCommitting(id);
        const naming = await destination.name({ path: dataPath(id), isPrivate: true }, { name, conditions });
        const stored = await naming.keep();
        return options.echo ? { ...stored, reply: await echoSource(fd, name) } : stored;
      } catch (error) {
        closeFile.now();
        throw systemError(saving(name), error);
      }
    },
    remove,
    async discard() {
      removeLinkBound(folder);
      await Promise.all([...own].map(remove));
    },
  };

  async function commitBundle(record: ResumableRecord, commit: BundleCommit): Promise<BundleOutcome> {
    const { commitBundle } = await import("./bundle-commit.ts");
    const { mtimeMs: wholeSince } = await explained(lstat(dataPath(record.id)));
    const outcome = await commitBundle(record, commit, {
      content: await store.read(record.id),
      wholeSince,
      destination,
    });
    const settled = { ...record, bundle: { ...record.bundle!, outcome }, committing: true };
    // The files are stored even if this fails, and a process that finds the bundle still whole looks for them first.
    await save(settled).then(() => unlink(dataPath(record.id))).catch(() => {});
    return outcome;
  }

  // With `echo` there are no bundles, since each echoed file needs an upload of its own.
  return storeCapabilities.declare(store, {
    checksConditions: true,
    trees: folderTrees(destination, options),
    commitBundle: options.echo ? undefined : commitBundle,
  });
}

/** A record as it is on disk. `committing` is set before the data is moved, to tell moved data from deleted data. */
type DiskRecord = ResumableRecord & { version: number; committing?: boolean };

/** The files that an upload may have. The record is first, so that it never outlasts its data. */
function filesOf(folder: string, id: string): string[] {
  return ["json", "data", "draft"].map((kind) => join(folder, `${id}.${kind}`));
}

function parseRecord(text: string): DiskRecord | undefined {
  try {
    const record = JSON.parse(text);
    return typeof record?.version === "number" ? record : undefined;
  } catch {
    return undefined;
  }
}

/** Removes expired uploads and stray files. A record of another format version is left to the release that knows it. */
function sweep(folder: string): void {
  for (const name of namesIn(folder)) {
    const id = name.match(/^([0-9a-f]{32})\.(json|data|draft)$/)?.[1];
    if (!id) continue;
    const stats = lstatSync(join(folder, name), { throwIfNoEntry: false });
    if (!stats) continue;
    let text = "";
    try {
      text = readFileSync(join(folder, `${id}.json`), "utf8");
    } catch {
      // Judged by its age below.
    }
    const record = parseRecord(text);
    const idle = Date.now() - stats.mtimeMs;
    const stale = record ? record.version === FORMAT_VERSION && record.expires <= Date.now() : idle > ORPHAN_AFTER;
    if (stale) filesOf(folder, id).forEach(removeQuietly);
  }
  sweepTransfers(folder);
  removeIfEmpty(folder);
}
