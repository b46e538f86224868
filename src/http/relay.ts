/** On the replies that a relay makes itself, and on no other: a word for why the link did not answer. */
export const RELAY_HEADER = "pipedrop-relay";
