/** The states of the page for a problem that may pass. */
import { ABSENT, type View } from "./states.ts";

/** `paused` is the page without its script, which must not promise to go on. */
export type Phase = "paused" | "trying" | "offline" | "gone";

/** `end` is what to say once the page has given up. */
export function problemView(phase: Phase, end: string): View<"retry"> {
  if (phase === "gone") return { state: "gone", status: end, buttons: ["retry"] };
  if (phase === "paused") return { state: "failed", status: "Try again in a moment.", buttons: ["retry"] };
  return { state: "offline", status: phase === "offline" ? ABSENT.offline : "Trying again…" };
}
