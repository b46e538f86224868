/** A byte count for people, in decimal units: `12 bytes`, `1.5 MB`. */
export function formatSize(bytes: number, decimals = 1): string {
  if (bytes < 1000) return `${Math.round(bytes)} ${bytes === 1 ? "byte" : "bytes"}`;
  const units = ["KB", "MB", "GB", "TB", "PB"];
  let value = bytes / 1000;
  let unit = 0;
  for (; value >= 999.5 && unit < units.length - 1; unit++) value /= 1000;
  return `${Number(value.toFixed(value < 100 ? decimals : 0))} ${units[unit]}`;
}

/**
 * A limit to three digits, rounded down, so that whatever is within the stated figure is within the limit. A size that
 * is over a limit is rounded with `Math.ceil`, so that the two never read the same.
 */
export function formatLimit(bytes: number, round: (value: number) => number = Math.floor): string {
  const step = 10 ** Math.max(0, Math.floor(Math.log10(bytes)) - 2);
  return formatSize(round(bytes / step) * step, 2);
}

/**
 * Makes a function that is called periodically with a running total of bytes. It returns the bytes per second over the
 * last five seconds, or nothing while it is too early to say.
 */
export function speedMeter(): (bytes: number, now: number) => number | undefined {
  const samples: { bytes: number; now: number }[] = [];
  return (bytes, now) => {
    samples.push({ bytes, now });
    while (samples[1] && now - samples[1].now >= 5000) samples.shift();
    const first = samples[0]!;
    return now - first.now < 400 ? undefined : (bytes - first.bytes) / (now - first.now) * 1000;
  };
}

/** A length of time for people: `8s`, `2m 05s`, `1h 30m`. */
export function formatDuration(seconds: number): string {
  const whole = Math.ceil(seconds);
  const pair = (count: number, large: string, small: string) =>
    `${Math.floor(count / 60)}${large} ${String(count % 60).padStart(2, "0")}${small}`;
  if (whole < 60) return `${whole}s`;
  if (whole < 3600) return pair(whole, "m", "s");
  return whole < 172_800 ? pair(Math.round(whole / 60), "h", "m") : `${Math.round(whole / 86_400)} days`;
}

/** The first `most` of `count` names, for a message: `"a", "b" and 3 more`. */
export function quotedList(names: string[], count: number = names.length, most = 10): string {
  const shown = names.slice(0, most).map((name) => `"${name}"`);
  return shown.join(", ") + (count > shown.length ? ` and ${count - shown.length} more` : "");
}
