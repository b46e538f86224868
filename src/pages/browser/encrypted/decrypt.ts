/** Fetches, decrypts and saves a download. */
import { Decryptor } from "../../../age/decryptor.ts";
import { decryptedSize } from "../../../age/format.ts";
import { pipe, prepend, tap } from "../../../lib/stages.ts";
import type { ContentRequests } from "../content-request.ts";
import { Ciphertext, StartedOver } from "./ciphertext.ts";
import { checkFileNote } from "./notes.ts";
import type { SaveMethod } from "./saver.ts";

const MAX_STARTS = 3;

/** Bytes of plaintext. */
export interface DecryptProgress {
  done: number;
  size?: number;
}

interface Decryption {
  requests: ContentRequests;
  identity: string;
  /** The note that the page came with. */
  note: string;
  saver: SaveMethod;
  /** Updated in place as the download goes on. */
  progress: DecryptProgress;
}

/** Resolves once all of the file has been verified and saved. */
export async function fetchAndDecrypt(job: Decryption): Promise<void> {
  let file = await Ciphertext.open(job.requests, job.progress.size);
  for (let starts = 1;; starts++) {
    try {
      return await save(file, job);
    } catch (error) {
      // The reply that started over may spend the link, so it is saved, not dropped.
      if (error instanceof StartedOver && starts < MAX_STARTS) file = error.file;
      else {
        file.cancel();
        throw error;
      }
    }
  }
}

async function save(file: Ciphertext, { requests, identity, note, saver, progress }: Decryption): Promise<void> {
  const { signal } = requests;
  const decryptor = new Decryptor(identity);
  const prefix = await decryptor.begin(file);
  progress.done = 0;
  progress.size = file.size === undefined ? undefined : decryptedSize(file.size, prefix.bytes.length);
  await checkFileNote({ page: note, reply: file.note }, identity, { id: prefix.id, size: progress.size });
  const plain = tap(decryptor.read(file), (chunk) => progress.done += chunk.length);
  // Read before saving begins, so that a file that fails at once never appears in the browser's downloads.
  const first = await plain.read();

  const writer = await saver.begin(progress.size);
  // A write may be waiting for a download that has been paused.
  const abort = () => writer.abort(signal.reason);
  signal.addEventListener("abort", abort);
  try {
    await pipe(prepend(first, plain), writer);
    signal.throwIfAborted();
    await writer.close();
  } catch (error) {
    await writer.abort(error);
    throw error;
  } finally {
    signal.removeEventListener("abort", abort);
  }
}
