/** The query parameter that a page's button adds, to say that a person has asked for the transfer. */
export const PROCEED = "pipedrop-proceed";
