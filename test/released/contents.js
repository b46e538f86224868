// The files that the fixtures hold the start of, or all of.
import { utimesSync } from "node:fs";
import { join } from "node:path";
import { noise, scratch } from "../support/data.js";
import { MIB } from "../support/sizes.js";

export const TEXT = "Sphinx of black quartz, judge my vow.\n".repeat(4);
/** How much of it has been sent or fetched, where that is only a part. */
export const TEXT_CUT = 60;
/** How a file server offers it. */
export const TEXT_HEADERS = {
  "accept-ranges": "bytes",
  "content-disposition": 'attachment; filename="verse.txt"',
  etag: '"first"',
};

export const PART_SIZE = 5 * MIB;
/** It fills one part in R2, which the fixture leaves out, and a little more. */
export const large = () => noise(PART_SIZE + 100);
export const LARGE_CUT = PART_SIZE + 40;

/** A folder of small files, which `put` sends as one bundle. */
export const SMALL_FILES = Object.fromEntries([..."abcdé"].map((name) => [`notes/${name}.txt`, name + TEXT]));
/** A folder with those, dated as in the fixture's bundle. */
export function smallFilesFolder() {
  const folder = scratch(SMALL_FILES);
  for (const name of Object.keys(SMALL_FILES)) utimesSync(join(folder, name), 1557126489, 1557126489);
  return folder;
}
/** How much of that bundle has been sent: its list, two files, and a part of the third. */
export const BUNDLE_CUT = 750;

export const NOTE = { name: "Été.txt", type: "text/plain", size: 152, modified: 1557126489000, folder: ["a", "b"] };
