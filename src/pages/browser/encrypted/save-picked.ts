/** Saves into a file that the user picks. The browser writes a temporary file, and swaps it in on closing. */
import type { SaveMethod } from "./saver.ts";

interface PickedFile extends FileSystemFileHandle {
  remove?(): Promise<void>;
}

type Picker = (options: { suggestedName: string }) => Promise<PickedFile>;

const browser = globalThis as { showSaveFilePicker?: Picker };

export const hasPicker: boolean = "showSaveFilePicker" in browser;

/** Must be called during a user gesture. Gives nothing if the browser has no picker, or will not show it. */
export async function pickedSaver(name: string): Promise<SaveMethod | "dismissed" | undefined> {
  try {
    return browser.showSaveFilePicker && saverOf(await browser.showSaveFilePicker({ suggestedName: name }));
  } catch (error) {
    return (error as Error).name === "AbortError" ? "dismissed" : undefined;
  }
}

function saverOf(file: PickedFile): SaveMethod {
  let isSaved = false;
  return {
    async begin() {
      const writer = (await file.createWritable()).getWriter();
      return {
        write: (chunk) => writer.write(chunk),
        async close() {
          await writer.close();
          isSaved = true;
        },
        abort: (reason) => writer.abort(reason).catch(() => {}),
      };
    },
    async release() {
      if (!isSaved) await removeIfEmpty(file).catch(() => {});
    },
  };
}

/** Picking has made an empty file under the final name. One with content was there before. */
async function removeIfEmpty(file: PickedFile): Promise<void> {
  const { size } = await file.getFile();
  if (size === 0) await file.remove?.();
}
