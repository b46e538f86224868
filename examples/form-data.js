// A plain Fetch handler, with nothing of pipedrop's but `serve`:  node examples/form-data.js
// `formData` holds each file in memory. For large ones, use `receive` or `parts`.
import { createHash } from "node:crypto";
import process from "node:process";
import { serve } from "pipedrop/host";

async function describeFiles(request) {
  const form = await request.formData().catch(() => undefined);
  if (!form) return new Response("Post a form: curl -F f=@FILE\n", { status: 400 });
  const files = [];
  for (const value of form.values()) {
    if (typeof value === "string") continue;
    const sha256 = createHash("sha256").update(new Uint8Array(await value.arrayBuffer())).digest("hex");
    files.push({ name: value.name, size: value.size, sha256 });
  }
  return Response.json(files);
}

const server = await serve(describeFiles, { host: "127.0.0.1", port: Number(process.env.PORT ?? 8080) });
console.log(`http://127.0.0.1:${server.port}/`);
