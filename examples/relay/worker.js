// A relay for `pipedrop send FILE --relay URL`. Give it its token with `wrangler secret put PIPEDROP_RELAY_TOKEN`.
import { relay } from "pipedrop/cloudflare";

export { RelayObject } from "pipedrop/cloudflare";

export default {
  fetch: (request, env) => relay(env.TUNNELS, { token: env.PIPEDROP_RELAY_TOKEN })(request),
};
