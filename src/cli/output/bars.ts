import { formatDuration, formatSize } from "../../lib/format.ts";
import type { Terminal } from "./terminal.ts";
import { fit, widthOf } from "./width.ts";

/** A transfer as its bar shows it. */
export interface BarState {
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

/** A column of numbers beside the bar. `place` orders them from left to right. */
interface Figure {
  place: number;
  width: number;
  text(progress: BarState): string;
}

/** In order of priority: a narrow terminal drops the last first. */
const FIGURES: Figure[] = [
  { place: 0, width: 4, text: percentage },
  { place: 3, width: 12, text: timeLeft },
  { place: 2, width: 9, text: rate },
  { place: 1, width: 15, text: amount },
];

function percentage({ bytes, size }: BarState): string {
  if (!size) return "";
  return `${Math.min(100, Math.floor((bytes / size) * 100))}%`;
}

function timeLeft({ bytes, size, speed }: BarState): string {
  if (!size || !speed) return "";
  return `${formatDuration(Math.max(0, size - bytes) / speed)} left`;
}

function rate({ speed }: BarState): string {
  if (speed === undefined) return "";
  if (speed < 1) return "waiting";
  return `${shortSize(speed)}/s`;
}

function amount({ bytes, size }: BarState): string {
  if (!size) return "";
  return `${shortSize(bytes)}/${shortSize(size)}`;
}

function shortSize(bytes: number): string {
  return formatSize(bytes).replace(/bytes?/, "B");
}

/** A row for each transfer, as far as the terminal has room. */
export function barRows(transfers: BarState[], terminal: Terminal): string[] {
  const maxRows = Math.min(MAX_ROWS, terminal.rows - 2);
  if (maxRows < 1) return [];
  const shown = transfers.length > maxRows ? transfers.slice(0, Math.max(1, maxRows - 1)) : transfers;
  const longestName = Math.max(1, ...shown.map(({ name }) => widthOf(name)));
  const { nameWidth, barWidth, figures } = layOut(Math.min(terminal.columns - 1, MAX_WIDTH), longestName);
  const rows = shown.map((progress) => {
    const numbers = figures.map(({ text, width }) => text(progress).padStart(width));
    const row = [fit(progress.name, nameWidth), bar(progress, barWidth, terminal), ...numbers].join(" ");
    return `  ${row}`.trimEnd();
  });
  const hidden = transfers.length - shown.length;
  if (hidden > 0 && maxRows > 1) rows.push(terminal.paint("dim", `  and ${hidden} more`));
  return rows;
}

/** Shares a row's columns among the name, the bar and as many figures as fit. */
function layOut(columns: number, longestName: number): { nameWidth: number; barWidth: number; figures: Figure[] } {
  // The indent, and the space after the name.
  let free = columns - 3;
  const reserved = Math.min(longestName, MIN_NAME) + MIN_BAR;
  const figures: Figure[] = [];
  for (const figure of FIGURES) {
    if (free - (figure.width + 1) < reserved) break;
    free -= figure.width + 1;
    figures.push(figure);
  }
  figures.sort((a, b) => a.place - b.place);
  const nameShare = Math.max(MIN_NAME, Math.floor(free * 0.6));
  const nameWidth = Math.max(1, Math.min(longestName, nameShare, free - MIN_BAR));
  return { nameWidth, barWidth: Math.max(1, free - nameWidth), figures };
}

function bar({ bytes, size }: BarState, width: number, terminal: Terminal): string {
  if (!size) return shortSize(bytes).padEnd(width);
  const filled = Math.min(width, Math.floor((bytes / size) * width));
  const track = terminal.colour ? "─" : "·";
  return terminal.paint("cyan", "━".repeat(filled)) + terminal.paint("dim", track.repeat(width - filled));
}
