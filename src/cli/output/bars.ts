import { formatDuration, formatSize } from "../../lib/format.ts";
import type { Terminal } from "./terminal.ts";
import { fit, widthOf } from "./text-width.ts";

/** A transfer as its bar shows it. */
export interface Progress {
  /** Safe to print. */
  name: string;
  bytes: number;
  size?: number;
  /** Bytes a second, once that is known. */
  speed?: number;
}

const MAX_ROWS = 10;
const MAX_WIDTH = 110;
const MIN_NAME = 12;
const MIN_BAR = 8;

/** Each figure's width and text, from the one that a narrow terminal keeps longest, with its place in the row. */
const FIGURES: { place: number; width: number; text(progress: Progress): string }[] = [
  {
    place: 0,
    width: 4,
    text: ({ bytes, size }) => (size ? `${Math.min(100, Math.floor((bytes / size) * 100))}%` : ""),
  },
  {
    place: 3,
    width: 12,
    text: ({ bytes, size, speed }) => size && speed ? `${formatDuration(Math.max(0, size - bytes) / speed)} left` : "",
  },
  { place: 2, width: 9, text: ({ speed }) => (speed === undefined ? "" : speed < 1 ? "waiting" : `${short(speed)}/s`) },
  { place: 1, width: 15, text: ({ bytes, size }) => (size ? `${short(bytes)}/${short(size)}` : "") },
];

function short(bytes: number): string {
  return formatSize(bytes).replace(/bytes?/, "B");
}

/** A row for each transfer, as far as the terminal has room. */
export function barRows(transfers: Progress[], terminal: Terminal): string[] {
  const room = Math.min(MAX_ROWS, terminal.rows - 2);
  if (room < 1) return [];
  const shown = transfers.length > room ? transfers.slice(0, Math.max(1, room - 1)) : transfers;
  const width = Math.min(terminal.columns - 1, MAX_WIDTH);
  const longest = Math.max(1, ...shown.map(({ name }) => widthOf(name)));
  let spare = width - 3 - Math.min(longest, MIN_NAME) - MIN_BAR;
  const figures = FIGURES.filter((figure) => (spare -= figure.width + 1) >= 0).sort((a, b) => a.place - b.place);
  const left = width - 3 - figures.reduce((sum, figure) => sum + figure.width + 1, 0);
  const nameWidth = Math.max(1, Math.min(longest, Math.max(MIN_NAME, Math.floor(left * 0.6)), left - MIN_BAR));
  const rows = shown.map((progress) =>
    [
      `  ${fit(progress.name, nameWidth)}`,
      bar(progress, Math.max(1, left - nameWidth), terminal),
      ...figures.map(({ text, width }) => text(progress).padStart(width)),
    ]
      .join(" ")
      .trimEnd()
  );
  const more = transfers.length - shown.length;
  return more > 0 && room > 1 ? [...rows, terminal.paint("dim", `  and ${more} more`)] : rows;
}

function bar({ bytes, size }: Progress, width: number, terminal: Terminal): string {
  if (!size) return short(bytes).padEnd(width);
  const full = Math.min(width, Math.floor((bytes / size) * width));
  return (
    terminal.paint("cyan", "━".repeat(full)) + terminal.paint("dim", (terminal.colour ? "─" : "·").repeat(width - full))
  );
}
