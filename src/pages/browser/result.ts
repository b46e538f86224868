import type { Item } from "./item.ts";
import type { Kit } from "./kit.ts";

/** Offers what the server answered an upload with. It is fetched at once, since a one-time server does not wait. */
export async function showResult(kit: Kit, item: Item): Promise<void> {
  const { element } = kit;
  const results = kit.byId("results");
  const show = (...parts: HTMLElement[]) => {
    results.append(element("div", { className: "stack tight" }, ...parts));
    results.hidden = false;
  };
  const copyable = (content: HTMLElement) =>
    element("div", { className: "box" }, content, kit.copyButton(kit, content));
  const label = kit.printable(item.path) || "your text";
  const heading = element("h2", {}, `Result for ${label}`);
  const save = element("a", { className: "button main", href: item.url, download: "" }, "Download");

  for (let attempt = 0; attempt < 5; attempt++) {
    const { xhr, ended } = kit.request("GET", item.url!);
    let large = false;
    xhr.responseType = "blob";
    xhr.onprogress = ({ loaded, total }) => (large = Math.max(loaded, total) > 32 << 20) && xhr.abort();
    xhr.send();
    await ended;
    if (large) {
      show(heading, element("small", {}, "It is large, so its download has started."), save);
      return save.click();
    }
    if (xhr.status === 200) {
      const blob: Blob = xhr.response;
      const text = blob.size <= 4096 ? (await blob.text()).trimEnd() : "";
      const link = blob.type.startsWith("text/uri-list") && text.match(/^https?:\/\/\S+/im)?.[0];
      if (link) {
        const anchor = element("a", { href: link, rel: "noreferrer" }, kit.printable(link));
        return show(element("h2", {}, `Link to ${label}`), copyable(anchor));
      }
      const disposition = xhr.getResponseHeader("Content-Disposition") ?? "";
      const exact = disposition.match(/filename\*=UTF-8''([^;]+)/)?.[1];
      save.download = exact ? decodeURIComponent(exact) : disposition.match(/filename="(.+?)"/)?.[1] ?? "result.txt";
      // Under its own type, HTML that was opened in a tab would run as this origin.
      save.href = URL.createObjectURL(blob.slice(0, blob.size, "application/octet-stream"));
      save.append(` (${kit.formatSize(blob.size)})`);
      // A program's output has no type, and is mostly a line of text.
      const readable = text && /^(text\/plain|application\/octet)/.test(blob.type) && !/[^\t\n\r -\ufffc]/.test(text);
      return readable ? show(heading, copyable(element("code", {}, text)), save) : show(heading, save);
    }
    if (xhr.status && xhr.status < 500) break;
    await new Promise((resolve) => setTimeout(resolve, 500 << attempt));
  }
  show(heading, element("p", { className: "warn" }, "The file arrived, but its result could not be fetched."), save);
}
