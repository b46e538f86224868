import process from "node:process";
import { isUnderNohup } from "./nohup.ts";

/** The signals that stop a command. */
export const SIGNALS = { SIGHUP: 1, SIGINT: 2, SIGTERM: 15 } as const;

/** Handles those signals in place of the runtime, which would end the process at once. nohup still holds. */
export function onStopSignal(listener: (number: number) => void): void {
  const ignored = isUnderNohup() ? SIGNALS.SIGHUP : undefined;
  for (const [name, number] of Object.entries(SIGNALS)) process.on(name, () => number === ignored || listener(number));
}
