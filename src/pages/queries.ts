/** The query parameter with which a page asks whether it would have to wait, and the header of the answer. */
export const TURN = "pipedrop-turn";

/** The values of the `TURN` header. */
export type TurnState = "free" | "busy" | "spent";

/** The value that the Show button gives to the proceed parameter. */
export const SHOW = "show";
