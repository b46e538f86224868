import { launch } from "./processes.js";

/** Starts `pipedrop oneshot` on any port, and waits for its list of links. `host: null` listens on every interface. */
export async function startOneshot(
  t,
  runtime,
  args,
  { prefix = [], host = "127.0.0.1", ...options } = {},
) {
  const where = [...host ? ["--host", host] : [], "-p", "0"];
  const server = launch(t, [
    ...prefix,
    ...runtime.command,
    "oneshot",
    ...where,
    ...args,
  ], options);
  const [, url] = await server.stdout.until(/\t- (\S+)\n/);
  return { ...server, url };
}
