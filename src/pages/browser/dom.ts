import type { shellWord } from "../curl-line.ts";

/** The functions that every page with a curl line has. */
export type PageKit = {
  adoptLink: typeof adoptLink;
  byId: typeof byId;
  copyButton: typeof copyButton;
  element: typeof element;
  shellWord: typeof shellWord;
};

/** An element that the page is known to have. */
export function byId<T extends HTMLElement = HTMLElement>(id: string): T {
  return document.getElementById(id) as T;
}

/** Makes an element. A child that is a string becomes text, never markup. */
export function element<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  properties: Partial<HTMLElementTagNameMap[Tag]>,
  ...children: (Node | string)[]
): HTMLElementTagNameMap[Tag] {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** A button that copies an element's text. Over plain HTTP there is no clipboard API, so it copies a selection. */
export function copyButton(kit: PageKit, source: HTMLElement): HTMLElement {
  const button = kit.element("button", { type: "button", ariaLive: "polite" }, "Copy");
  button.onclick = async () => {
    getSelection()!.selectAllChildren(source);
    const copied = await navigator.clipboard?.writeText(source.textContent!).then(() => true, () => false);
    button.textContent = copied || document.execCommand("copy") ? "Copied" : "Selected";
    setTimeout(() => button.textContent = "Copy", 2000);
  };
  return button;
}

/** Gives the link as the browser knows it, which a proxy hides from the server, and puts it in the curl line. */
export function adoptLink(kit: PageKit): string {
  const address = kit.byId("address");
  const { link, suffix } = address.dataset as { link: string; suffix: string };
  const last = location.pathname.split("/").pop()!;
  const atName = last && unescape(last) === unescape(suffix) && !link.endsWith(`/${last}/`);
  const base = location.origin + location.pathname.replace(atName ? /[^/]*$/ : /\/?$/, atName ? "" : "/");
  address.textContent = kit.shellWord(base + suffix);
  const line = kit.byId("curl");
  line.after(kit.copyButton(kit, line));
  return base;
}
