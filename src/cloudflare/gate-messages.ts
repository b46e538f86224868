import type { Outcome } from "../gate/gate.ts";
import type { WireError } from "./object-call.ts";

/** What the holder of a turn tells the gate, over the WebSocket that stands for the turn. */
export type HolderMessage =
  | { type: "beat" | "confirm" | "wake" }
  | { type: "rest"; ms: number }
  | { type: "leave"; outcome: Omit<Outcome, "heard"> };

/** What the gate tells a holder. Only `held` leaves the socket open. */
export type GateMessage =
  | { type: "held" | "yielded" }
  | { type: "left"; complete: boolean }
  | { type: "refused"; error: WireError };

/** Milliseconds of silence after which a holder is taken to be gone. */
export const DEFAULT_LEASE = 30_000;
