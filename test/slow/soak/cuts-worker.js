// Any number of one-time links on R2: /up/NAME/ takes a file, and /down/NAME/ sends the object `large`.
import { receive, send } from "../../../mod.ts";
import { durableGate, r2Sink, r2Source, r2Store, UploadObject } from "../../../src/cloudflare/mod.ts";

export { GateObject } from "../../../src/cloudflare/mod.ts";

export class Upload extends UploadObject {
  constructor(state, env) {
    super(state, env.FILES);
  }
}

export default {
  async fetch(request, env, context) {
    const [path, way] = new URL(request.url).pathname.match(/^\/(up|down)\/\w+\//);
    const options = { path, gate: durableGate(env.GATES, path), stallTimeout: 3000 };
    if (way === "down") return send(await r2Source(env.FILES, "large"), options)(request);
    const place = { prefix: path.slice(1), context };
    return receive(r2Sink(env.FILES, place), { ...options, maxFiles: 1, resumable: r2Store(env.UPLOADS, place) })(
      request,
    );
  },
};
