import process from "node:process";

/** The signals that stop a command. */
export const SIGNALS = { SIGHUP: 1, SIGINT: 2, SIGTERM: 15 } as const;

/** Handles those signals in place of the runtime, which would end the process at once. */
export function onStopSignal(listener: (number: number) => void): void {
  for (const [name, number] of Object.entries(SIGNALS)) process.on(name, () => listener(number));
}
