// The relay example behind what Cloudflare does before a Worker: it names the visitor, whatever the visitor has sent.
import example from "../../../examples/relay/worker.js";

export { RelayObject } from "../../../examples/relay/worker.js";

export default {
  fetch(request, env) {
    const headers = new Headers(request.headers);
    headers.set("cf-connecting-ip", request.cf.clientIp.replace(/:\d+$/, ""));
    return example.fetch(new Request(request, { headers, signal: request.signal }), env);
  },
};
