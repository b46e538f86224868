/**
 * The query parameter that names a page, by 32 random hex digits. A dot and a label may follow, which names one of its
 * attempts.
 */
export const PAGE = "pipedrop-page";
