/** Saves into a file that the user picks. The browser writes a temporary file, and swaps it in on closing. */
import { messageOf } from "../../../lib/transfer-error.ts";
import type { SaveMethod } from "./saver.ts";

interface PickedFile extends FileSystemFileHandle {
  remove?(): Promise<void>;
}

type Picker = (options: { suggestedName: string }) => Promise<PickedFile>;

/** Milliseconds in which nobody sees and dismisses a dialog. */
const AT_ONCE = 500;

const browser = globalThis as { showSaveFilePicker?: Picker };

export const hasPicker: boolean = "showSaveFilePicker" in browser;

/**
 * Must be called soon after a user gesture. Gives nothing if the browser has no picker, or will not show it. `onPicked`
 * is called once a file has been chosen, which makes or empties it.
 */
export async function pickedSaver(name: string, onPicked: () => void): Promise<SaveMethod | "dismissed" | undefined> {
  const began = performance.now();
  let file: PickedFile | undefined;
  try {
    file = await browser.showSaveFilePicker?.({ suggestedName: name });
  } catch (error) {
    // Android's WebView has no dialog, and reports that as a dismissal.
    if ((error as Error).name === "AbortError" && performance.now() - began > AT_ONCE) return "dismissed";
  }
  if (!file) return undefined;
  onPicked();
  return await saverOf(file);
}

async function saverOf(file: PickedFile): Promise<SaveMethod> {
  let isSaved = false;
  const open = async () => (await file.createWritable().catch(cannotWrite)).getWriter();
  const clearUp = () => removeIfEmpty(file).catch(() => {});
  // Opened before anything is fetched, for a link that takes no receipt.
  let unused: WritableStreamDefaultWriter | undefined = await open().catch(async (error) => {
    await clearUp();
    throw error;
  });
  return {
    async begin() {
      const writer = unused ?? await open();
      unused = undefined;
      return {
        write: (chunk) => writer.write(chunk).catch(cannotWrite),
        async close() {
          await writer.close().catch(cannotWrite);
          isSaved = true;
        },
        abort: (reason) => writer.abort(reason).catch(() => {}),
      };
    },
    async release() {
      await unused?.abort().catch(() => {});
      if (!isSaved) await clearUp();
    },
  };
}

function cannotWrite(error: unknown): never {
  throw new Error(`Cannot write the file that you chose. ${messageOf(error)}`);
}

/** An empty file would pass for the download. One with content is not the picker's doing. */
async function removeIfEmpty(file: PickedFile): Promise<void> {
  const { size } = await file.getFile();
  if (size === 0) await file.remove?.();
}
