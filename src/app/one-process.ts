import { LocalGate } from "../gate/local-gate.ts";
import type { Exchange } from "../transfer/exchange.ts";

/** An option that only the command uses. */
export interface ProcessOptions {
  /** Set where the process ends with its first connection. */
  oneConnection?: boolean;
}

/** Whether a client's next request is sure to reach this process and this gate. */
export function hasOneProcess({ connection, gate, options }: Exchange): boolean {
  return connection !== undefined && gate instanceof LocalGate && !(options as ProcessOptions).oneConnection;
}
