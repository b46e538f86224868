/** The heading above a text that was given no name. */
export const TEXT_HEADING = "A text for you";

/** What such a text is saved as. */
export const UNNAMED_TEXT = "text.txt";

/** Marks the reply to Show as a text, whatever headers the sender has added. */
export const TEXT_HEADER = "pipedrop-text";
