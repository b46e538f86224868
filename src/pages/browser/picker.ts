/** The ways of giving files to the upload page: choosing, dropping and pasting. */
import { byId, element } from "./dom.ts";

/** The files that were given in one go. */
export interface Picked {
  /** Each file, and its name with its folders. */
  files: { file: File; path: string }[];
  /** The paths of those that could not be read. */
  unreadable: string[];
}

type OnPick = (picked: Picked) => void;

/** Puts buttons in place of the plain file input, and hands over the files that are chosen, dropped or pasted. */
export function watchPicks(onPick: OnPick): void {
  const filesInput = byId<HTMLInputElement>("files");
  watchInput(filesInput, byId("choose-files"), onPick);
  if (filesInput.multiple) {
    const folderInput = element("input", { id: "folder", type: "file", webkitdirectory: true });
    filesInput.after(folderInput);
    watchInput(folderInput, byId("choose-folder"), onPick);
  }
  byId("choose").hidden = false;
  byId("hint").hidden = false;
  watchDrops(onPick);
  watchPastes(onPick);
}

function watchInput(input: HTMLInputElement, button: HTMLElement, onPick: OnPick): void {
  function takeFiles(): void {
    const files = [...input.files!].map((file) => ({ file, path: file.webkitRelativePath || file.name }));
    if (files.length > 0) onPick({ files, unreadable: [] });
    input.value = "";
  }

  button.onclick = () => input.click();
  input.onchange = takeFiles;
  input.hidden = true;
  // Some may have been chosen before the script ran.
  takeFiles();
}

function watchDrops(onPick: OnPick): void {
  for (const type of ["dragover", "dragleave", "drop"] as const) {
    addEventListener(type, (event) => {
      if (!event.dataTransfer?.types.includes("Files")) return;
      event.preventDefault();
      document.body.classList.toggle("over", type === "dragover");
      if (type === "drop") filesIn(event.dataTransfer).then(onPick);
    });
  }
}

function watchPastes(onPick: OnPick): void {
  const textArea = byId<HTMLTextAreaElement>("text");
  document.addEventListener("paste", (event) => {
    const data = event.clipboardData!;
    const text = data.getData("text");
    // A spreadsheet copies its cells as a picture too.
    if (event.target === textArea && text) return;
    event.preventDefault();
    if (data.files.length > 0) {
      filesIn(data).then(onPick);
    } else {
      textArea.value += text;
      textArea.focus();
    }
  });
}

async function filesIn(data: DataTransfer): Promise<Picked> {
  // The DataTransfer's items are unavailable after the first await.
  const roots = [...data.items]
    .filter((item) => item.kind === "file")
    .map((item) => ({ entry: item.webkitGetAsEntry(), file: item.getAsFile() }));
  const picked: Picked = { files: [], unreadable: [] };
  for (const { entry, file } of roots) {
    if (entry?.isDirectory) await addEntry(entry, picked);
    else if (file) picked.files.push({ file, path: file.name });
  }
  return picked;
}

async function addEntry(entry: FileSystemEntry, picked: Picked): Promise<void> {
  const path = entry.fullPath.slice(1);
  try {
    if (entry.isFile) {
      const file = await new Promise<File>((resolve, reject) => (entry as FileSystemFileEntry).file(resolve, reject));
      picked.files.push({ file, path });
    } else {
      await addFolder(entry as FileSystemDirectoryEntry, picked);
    }
  } catch {
    picked.unreadable.push(path);
  }
}

async function addFolder(folder: FileSystemDirectoryEntry, picked: Picked): Promise<void> {
  const reader = folder.createReader();
  // A reader gives 100 entries at a time.
  while (true) {
    const entries = await new Promise<FileSystemEntry[]>((resolve, reject) => reader.readEntries(resolve, reject));
    if (entries.length === 0) return;
    await Promise.all(entries.map((entry) => addEntry(entry, picked)));
  }
}
