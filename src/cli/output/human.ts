import { printable } from "../../http/file-name.ts";
import { quietReporter } from "./quiet.ts";
import type { Reporter } from "./reporter.ts";
import { write } from "./stdio.ts";

/** Tells a person on stderr. */
export function humanReporter(_options: { qr: boolean }): Reporter {
  const say = (text: string) => write("stderr", `${printable(text)}\n`);
  return {
    ...quietReporter,
    listening({ urls, certificate }) {
      urls.forEach(say);
      if (certificate) say(`SHA-256 fingerprint ${certificate.fingerprint}`);
    },
    notice: say,
  };
}
