/** Protocol constants that the client and the server of an encrypted link share. */

/**
 * In the reply to a download's HEAD: a prefix, or an earlier release's note, to check a key against. In the reply
 * to OPTIONS anywhere on an upload link: `1`. In a request, and in its refusal: {@link NO_KEY}.
 */
export const ENCRYPTED_HEADER = "pipedrop-encrypted";
/** In a download's request: asks for the note. In the reply: the note of the very age file that the reply is about. */
export const NOTE_HEADER = "pipedrop-note";
/** Says that the client could not decrypt, so that an encrypted link refuses it and stays unspent. */
export const NO_KEY = "no-key";
/** The key in tus metadata whose value is an upload's note. */
export const NOTE_METADATA = "pipedropNote";
