import { Buffer } from "node:buffer";
import { sourceCapabilities } from "../../app/presentation.ts";
import { type Chunks, toStream } from "../../lib/chunks.ts";
import { chunksOf } from "../../lib/stages.ts";
import { within } from "../../lib/timers.ts";
import type { Source } from "../../transfer/source.ts";
import { stdinChunks, streamSource, type StreamSourceOptions } from "../stream-source.ts";
import { isShortText } from "./is-text.ts";
import { ReadAhead } from "./read-ahead.ts";

/** The most that a page shows of what is piped in. */
const MAX_SHOWN = 64 * 1024;
/**
 * Before the link is shown, a pipe gets this many waits of this many milliseconds to end. On a busy machine one longer
 * wait could be over before the pipe had been polled.
 */
const POLLS = 8;
const POLL_FOR = 5;

/** A source that a page shows if it turns out to be short text. */
export interface TextSource extends Source {
  /** Starts reading, as a client's request also does. Resolves when the input ends, or after a short wait. */
  readAhead(): Promise<void>;
}

export function textSource(text: string): Promise<TextSource> {
  return showable(chunksOf(Buffer.from(text)), Infinity, { name: "text.txt", waitEof: true });
}

/** Stdin, whose start is kept in memory. */
export function pipedSource(options: StreamSourceOptions): Promise<TextSource> {
  return showable(stdinChunks(), MAX_SHOWN, options);
}

async function showable(input: Chunks, limit: number, options: StreamSourceOptions): Promise<TextSource> {
  const ahead = new ReadAhead(input, limit);
  const streamed = await streamSource(() => ahead, options);
  const { name, version } = streamed;

  async function refresh(): Promise<Source> {
    const { whole } = ahead;
    if (!whole) return await streamed.refresh?.() ?? streamed;
    const stream: Source["stream"] = (range) => toStream(chunksOf(whole.subarray(range?.start, range?.end)));
    return { name, version, size: whole.length, stream };
  }

  const source: TextSource = {
    name,
    version,
    get size() {
      return ahead.whole?.length ?? streamed.size;
    },
    stream: async (range) => (await refresh()).stream(range),
    refresh,
    async readAhead() {
      for (let poll = 0; poll < POLLS; poll++) await within(POLL_FOR, ahead.fill());
    },
  };
  return sourceCapabilities.declare(source, {
    presenter: async (link) => (await import("./routes.ts")).textRoutes(source, ahead, link),
    isText: () => isShortText(ahead),
  });
}
