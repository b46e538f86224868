/** Small files, put together into one upload. */
import { type BundleExceptions, bundleList } from "../../http/bundle.ts";
import { createItem, type PageItem } from "./item.ts";

export interface Bundle extends PageItem {
  members: PageItem[];
  exceptions?: BundleExceptions;
}

export function isBundle(item: PageItem): item is Bundle {
  return "members" in item;
}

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

/** Copies the bundle's progress and problem to its members. */
export function updateMembers({ members, blob, sent, problem, unconfirmed }: Bundle): void {
  let end = blob.size;
  for (const member of [...members].reverse()) {
    const start = end - member.blob.size;
    const memberSent = Math.max(0, Math.min(sent, end) - start);
    end = start;
    if (member.state !== "sending") continue;
    member.transferred += Math.max(0, memberSent - member.sent);
    Object.assign(member, { sent: memberSent, problem, unconfirmed });
  }
}

/** Applies a bundle's outcome to its members, and returns those that have yet to be sent. */
export function settleMembers({ members, state, problem, unconfirmed, exceptions = {} }: Bundle): PageItem[] {
  for (const [index, member] of members.entries()) {
    const storedAs = index in exceptions ? exceptions[index] : member.path;
    member.bundled = false;
    member.problem = "";
    if (state === "done" && storedAs) {
      Object.assign(member, { state, storedAs, sent: member.blob.size });
      continue;
    }
    member.sent = 0;
    member.unconfirmed = state === "failed" && unconfirmed;
    // Sent again, it might be stored twice.
    if (member.unconfirmed) Object.assign(member, { state, problem });
    // Sent singly, the member at fault gets the server's own refusal.
    if (state !== "cancelled") member.alone = true;
    if (member.state === "sending") member.state = "ready";
  }
  return members.filter((member) => member.state === "ready");
}
