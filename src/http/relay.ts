/** Set only on replies that the relay itself makes. Its value is a code for why the link did not answer. */
export const RELAY_HEADER = "pipedrop-relay";
