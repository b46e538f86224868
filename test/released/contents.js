// The files that the fixtures hold the start of, or all of.
import { noise } from "../support/data.js";
import { MIB } from "../support/sizes.js";

export const TEXT = "Sphinx of black quartz, judge my vow.\n".repeat(4);
/** How much of it has been sent or fetched, where that is only a part. */
export const TEXT_CUT = 60;

export const PART_SIZE = 5 * MIB;
/** It fills one part in R2, which the fixture leaves out, and a little more. */
export const large = () => noise(PART_SIZE + 100);
export const LARGE_CUT = PART_SIZE + 40;
