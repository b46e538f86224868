/** The states of the list page: those of a download, for the archive and for each file. */
import { type Button, type Facts, viewOf } from "./download-states.ts";
import { LOOK, STARTING, type State, type View } from "./states.ts";

/** What a file's row shows: a word in the place of its size, or a sentence below it. */
export interface RowView {
  state: State;
  mark?: string;
  note?: string;
}

const ARRIVED = "✓ Downloaded";

export function rowViewOf(facts: Facts): RowView {
  const { step, fate } = facts;
  if (!step && !fate) return { state: "ready" };
  const { state, status, alert, buttons = [] } = viewOf(facts);
  if (state === "done") return { state, mark: ARRIVED };
  if (state === "moving") return { state, mark: "Downloading…" };
  if (status === STARTING) return { state, mark: status };
  const note = [alert, status, buttons.includes("retry") && "Tap the file to try again."].filter(Boolean).join(" ");
  // A second copy that cannot be had takes nothing from the first.
  return fate === "whole" ? { state: "done", mark: ARRIVED, note } : { state, note };
}

/** `hasAll`: every file of the archive is listed, and has arrived. */
export function listViewOf(archive: Facts, hasAll: boolean): View<Button> {
  const view = viewOf(archive);
  if (!hasAll || archive.step || archive.fate) return view;
  const buttons = view.state === "ready" ? view.buttons : [];
  return { state: "done", status: `Every file has arrived. ${LOOK}.`, buttons };
}
