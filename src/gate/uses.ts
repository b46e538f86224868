import { type Capabilities, defineCapabilities } from "../lib/capabilities.ts";
import type { Gate } from "./gate.ts";
import { LocalGate } from "./local-gate.ts";

/** How often a link works, as its pages say. */
export interface Uses {
  /** Unknown for a gate that is kept elsewhere, unless it allows only one. */
  left?: number;
  strict?: boolean;
}

export const gateCapabilities: Capabilities<Gate, { count: number }> = defineCapabilities("count");

export function usesOf(gate: Gate): Uses {
  const { strict, endless } = gate;
  if (gate instanceof LocalGate) return { left: gate.left, strict };
  return { left: endless ? Infinity : gateCapabilities.of(gate).count === 1 ? 1 : undefined, strict };
}
