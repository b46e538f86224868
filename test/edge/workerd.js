import { join } from "node:path";
import process from "node:process";
import { build } from "esbuild";
import { convertV4MiniflareOptions, Miniflare } from "miniflare";
import { scratch } from "../support/data.js";
import { ROOT } from "../support/paths.js";

/** Bundles a module as wrangler does without nodejs_compat: an import of node:* is an error. */
export async function bundle(path, options) {
  const { outputFiles } = await build({
    entryPoints: [join(ROOT, path)],
    bundle: true,
    write: false,
    format: "esm",
    platform: "neutral",
    conditions: ["workerd", "worker", "browser"],
    mainFields: ["module", "main"],
    logLevel: "silent",
    ...options,
  });
  return outputFiles[0].text;
}

/**
 * Runs a Worker on workerd until `t` ends, with the bucket FILES and these Durable Object classes by binding. `urls`
 * has an address for each of `isolates` copies of it, which share their storage. `restart()` kills workerd and starts
 * it again on that storage, at new addresses. `script` is a ready bundle to run instead.
 */
export async function startWorker(t, path, { classes, isolates = 1, inspect, script, ...settings }) {
  script ??= await bundle(path);
  const names = Array.from({ length: isolates }, (_, index) => `worker${index}`);
  const options = convertV4MiniflareOptions({
    host: "127.0.0.1",
    port: 0,
    cf: false,
    telemetry: { enabled: false },
    inspectorPort: inspect ? 0 : undefined,
    resourcePersistencePath: scratch(),
    handleStructuredLogs: ({ message }) => process.env.PIPEDROP_WORKER_LOGS && console.error(message),
    workers: names.map((name) => ({
      name,
      script,
      modules: true,
      compatibilityDate: "2026-12-01",
      compatibilityFlags: ["enable_request_signal"],
      r2Buckets: ["FILES"],
      durableObjects: Object.fromEntries(
        Object.entries(classes).map(([binding, className]) => [
          binding,
          { className, useSQLite: true, ...name !== names[0] && { scriptName: names[0] } },
        ]),
      ),
      unsafeDirectSockets: [{ host: "127.0.0.1", port: 0 }],
      ...settings,
    })),
  });
  const worker = {
    async restart() {
      await worker.miniflare?.dispose();
      worker.miniflare = new Miniflare(options);
      worker.urls = await Promise.all(
        names.map(async (name) => (await worker.miniflare.unsafeGetDirectURL(name)).href),
      );
      worker.url = worker.urls[0];
    },
    /** The keys in the bucket. */
    async keys(prefix) {
      const bucket = await worker.miniflare.getR2Bucket("FILES");
      return (await bucket.list({ prefix })).objects.map(({ key }) => key);
    },
  };
  t.after(() => worker.miniflare.dispose());
  await worker.restart();
  return worker;
}
