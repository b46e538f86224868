import type { Gate } from "./gate.ts";
import { type GateOptions, LocalGate } from "./local-gate.ts";

/** A gate that can be awaited. */
export interface OnceGate extends Gate {
  /** Resolves once the link is spent and its last transfer has ended. */
  readonly done: Promise<void>;
}

/** A gate for a link that `count` whole transfers spend. Its state is in memory, so it holds for one process. */
export function once(options?: GateOptions): OnceGate {
  return new LocalGate(options);
}
