import type { Kit } from "./kit.ts";

/** A file, and its name with its folders. */
export type Picked = [file: File, path: string];

/** Hands over the files that are chosen, dropped or pasted, with the names of any that could not be read. */
export function watchPicks(kit: Kit, onPick: (picked: Picked[], unreadable: string[]) => void): void {
  const { byId } = kit;
  const files = byId<HTMLInputElement>("files");
  const named = (list: FileList) => [...list].map((file): Picked => [file, file.webkitRelativePath || file.name]);

  function offer(button: HTMLElement, input: HTMLInputElement): void {
    const take = () => {
      if (input.files!.length) onPick(named(input.files!), []);
      input.value = "";
    };
    button.onclick = () => input.click();
    input.onchange = take;
    input.hidden = true;
    take();
  }

  async function unpack(data: DataTransfer): Promise<void> {
    // These are out of reach after the first await.
    const roots = [...data.items].filter((item) => item.kind === "file")
      .map((item) => [item.webkitGetAsEntry(), item.getAsFile()] as const);
    const picked: Picked[] = [];
    const unreadable: string[] = [];
    async function walk(entry: FileSystemEntry): Promise<void> {
      const path = entry.fullPath.slice(1);
      try {
        if (entry.isFile) {
          picked.push([await new Promise((ok, no) => (entry as FileSystemFileEntry).file(ok, no)), path]);
          return;
        }
        const reader = (entry as FileSystemDirectoryEntry).createReader();
        // A reader gives 100 entries at a time.
        for (let some; (some = await new Promise<FileSystemEntry[]>((ok, no) => reader.readEntries(ok, no))).length;) {
          await Promise.all(some.map(walk));
        }
      } catch {
        unreadable.push(path);
      }
    }
    for (const [entry, file] of roots) {
      if (entry?.isDirectory) await walk(entry);
      else if (file) picked.push([file, file.name]);
    }
    onPick(picked, unreadable);
  }

  offer(byId("choose-files"), files);
  if (files.multiple) {
    const folder = kit.element("input", { id: "folder", type: "file", webkitdirectory: true });
    files.after(folder);
    offer(byId("choose-folder"), folder);
  }
  byId("choose").hidden = byId("hint").hidden = false;
  for (const type of ["dragover", "dragleave", "drop"] as const) {
    addEventListener(type, (event) => {
      if (!event.dataTransfer?.types.includes("Files")) return;
      event.preventDefault();
      document.body.classList.toggle("over", type === "dragover");
      if (type === "drop") unpack(event.dataTransfer);
    });
  }
  document.addEventListener("paste", (event) => {
    const data = event.clipboardData!;
    const text = byId<HTMLTextAreaElement>("text");
    // A spreadsheet copies its cells as a picture too.
    if (event.target === text && data.getData("text")) return;
    event.preventDefault();
    if (data.files.length) return void unpack(data);
    text.value += data.getData("text");
    text.focus();
  });
}
