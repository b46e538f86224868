import type { Reporter } from "./reporter.ts";
import { complain } from "./stdio.ts";

/** Says only what went wrong. */
export const quietReporter: Reporter = {
  listening() {},
  event(event) {
    if (event.event === "failed" && event.code !== "partial") complain(event.message);
  },
  notice() {},
  warn: complain,
};
