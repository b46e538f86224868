// The example Worker, with the storage of each Durable Object to GET and PUT at /.storage/BINDING/NAME.
import { decodeBase64, encodeBase64 } from "hono/utils/encode";
import example, * as classes from "../../examples/worker/worker.js";

const PREFIX = "/.storage/";
const toJson = (value) => value instanceof Uint8Array ? { base64: encodeBase64(value.slice().buffer) } : value;
const fromJson = (value) => value.base64 === undefined ? value : decodeBase64(value.base64);

function withOpenStorage(Base) {
  return class extends Base {
    #storage;

    constructor(state, env) {
      super(state, env);
      this.#storage = state.storage;
    }

    async fetch(request) {
      if (!new URL(request.url).pathname.startsWith(PREFIX)) return super.fetch(request);
      const storage = this.#storage;
      if (request.method === "PUT") {
        const { alarm, values } = await request.json();
        for (const [key, value] of Object.entries(values)) storage.kv.put(key, fromJson(value));
        await storage.setAlarm(alarm);
      }
      const entries = [...storage.kv.list()].map(([key, value]) => [key, toJson(value)]);
      return Response.json({ alarm: await storage.getAlarm(), values: Object.fromEntries(entries) });
    }
  };
}

export const Link = withOpenStorage(classes.Link);
export const Upload = withOpenStorage(classes.Upload);

export default {
  fetch(request, env, context) {
    const { pathname } = new URL(request.url);
    if (!pathname.startsWith(PREFIX)) return example.fetch(request, env, context);
    const [binding, name] = pathname.slice(PREFIX.length).split("/");
    return env[binding].getByName(name).fetch(request);
  },
};
