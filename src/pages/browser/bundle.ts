/** Small files, put together into one upload. */
import { type BundleExceptions, bundleList } from "../../http/bundle.ts";
import { createItem, type PageItem } from "./item.ts";

/** Items that travel as one. */
export interface Bundle extends PageItem {
  members: PageItem[];
  exceptions?: BundleExceptions;
}

export function isBundle(item: PageItem): item is Bundle {
  return "members" in item;
}

/** The upload that carries some items. */
export function createBundle(members: PageItem[]): Bundle {
  const files = members.map(({ path, blob }) => {
    const { size, type, lastModified } = blob as File;
    return { name: path, size, type, lastModified };
  });
  return { ...createItem(new Blob([bundleList(files), ...members.map(({ blob }) => blob)]), "", ""), members };
}

/** An item's size for packing. The text travels alone, since the server names it and shows it. */
export function packedSize({ path, blob, url, alone }: PageItem): number {
  return path === "" || url || alone ? Infinity : blob.size;
}

/** Has each member show its share of how the bundle is doing. */
export function updateMembers({ members, blob, sent, note, unconfirmed }: Bundle): void {
  let end = blob.size;
  for (const member of [...members].reverse()) {
    const start = end - member.blob.size;
    const memberSent = Math.max(0, Math.min(sent, end) - start);
    end = start;
    if (member.state !== "sending") continue;
    member.transferred += Math.max(0, memberSent - member.sent);
    Object.assign(member, { sent: memberSent, note, unconfirmed });
  }
}

/** Passes the end of a bundle on to its members, and gives those that have yet to be sent. */
export function settleMembers({ members, state, note, unconfirmed, exceptions = {} }: Bundle): PageItem[] {
  for (const [index, member] of members.entries()) {
    const storedAs = index in exceptions ? exceptions[index] : member.path;
    member.bundled = false;
    member.note = "";
    if (state === "done" && storedAs) {
      Object.assign(member, { state, storedAs, sent: member.blob.size });
      continue;
    }
    member.sent = 0;
    member.unconfirmed = state === "failed" && unconfirmed;
    // Sent again, it might be stored twice.
    if (member.unconfirmed) Object.assign(member, { state, note });
    // By itself it gets a refusal in the server's own words, if it is the one at fault.
    if (state !== "cancelled") member.alone = true;
    if (member.state === "sending") member.state = "ready";
  }
  return members.filter((member) => member.state === "ready");
}
