/** The list page's script. */
import { byId, element } from "./dom.ts";
import { MAIN } from "./download-form.ts";
import { factsOf, listeners, start } from "./downloads.ts";
import { listViewOf, rowViewOf } from "./list-states.ts";
import { drawView } from "./view.ts";

/** A prime that leaves room in a number for one more character. */
const MODULUS = 2 ** 36 - 5;
const list = byId("members");

/** A short name for a row, which is the same after a reload unless its file's size has changed. */
function keyOf(text: string): string {
  return text.split("").reduce((sum, unit) => (sum * 65_599 + unit.charCodeAt(0)) % MODULUS, 1).toString(36);
}

function write(target: HTMLElement, text: string): void {
  if (target.textContent !== text) target.textContent = text;
}

/** Takes over a row's link. Gives the function that draws the row, and says whether its file has arrived. */
function takeOver(link: HTMLAnchorElement): () => boolean {
  const row = link.parentElement!;
  const size = row.querySelector("small")!;
  const sizeText = size.textContent!;
  const key = keyOf(`${link.href} ${sizeText}`);
  const note = row.appendChild(element("p", {}));

  link.addEventListener("click", (event) => {
    event.preventDefault();
    row.setAttribute("aria-live", "polite");
    const href = link.href + (link.search ? "&" : "?");
    start(key, "part", (query) => element("a", { href: href + query, download: "" }).click());
  });

  return () => {
    const view = rowViewOf(factsOf(key));
    row.className = view.state;
    write(size, view.mark ?? sizeText);
    write(note, view.note ?? "");
    return view.state === "done";
  };
}

const rows = Array.from(list.querySelectorAll("a"), takeOver);

listeners.push(() => {
  const arrived = rows.filter((draw) => draw()).length;
  drawView(listViewOf(factsOf(MAIN), arrived === Number(list.dataset.count)));
});
