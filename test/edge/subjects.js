// The Cloudflare side as subjects of the contract suites, with the cases that are its own. It runs inside workerd;
// Node imports it only for the titles.
import { durableGate, r2Sink, r2Source, r2Store } from "../../dist/src/cloudflare/mod.js";
import { bucketContract } from "../support/contracts/bucket.js";
import { casesFor } from "../support/contracts/checks.js";
import { conditionsContract } from "../support/contracts/conditions.js";
import { gateContract } from "../support/contracts/gate.js";
import { sinkContract } from "../support/contracts/sink.js";
import { sourceContract } from "../support/contracts/source.js";
import { storeContract } from "../support/contracts/store.js";
import { durableCases } from "./durable-cases.js";
import { r2Cases } from "./r2-cases.js";
import { retryCases } from "./retry-cases.js";

/** A new prefix in the bucket, and what is stored below it. */
function folder({ FILES }) {
  const prefix = `${crypto.randomUUID()}/`;
  async function stored() {
    const files = {};
    for (const { key } of (await FILES.list({ prefix })).objects) {
      files[key.slice(prefix.length)] = await (await FILES.get(key)).bytes();
    }
    return files;
  }
  return { prefix, stored };
}

/** By name: the cases, and what each is run with, given the Worker's bindings. */
export const SUBJECTS = {
  r2Sink: [[...casesFor(sinkContract, ["names"]), ...bucketContract], (env) => (options) => {
    const { prefix, stored } = folder(env);
    return { sink: r2Sink(env.FILES, { prefix, ...options }), stored };
  }],
  r2Source: [casesFor(sourceContract, ["exact", "sized"]), (env) => async (bytes) => {
    const key = `${folder(env).prefix}a.bin`;
    await env.FILES.put(key, bytes);
    return r2Source(env.FILES, key);
  }],
  durableGate: [gateContract, (env) => (options) => durableGate(env.GATES, crypto.randomUUID(), options)],
  r2Store: [casesFor(storeContract, ["lasting", "shared"]), (env) => () => {
    const { prefix, stored } = folder(env);
    const again = () => r2Store(env.UPLOADS, { prefix });
    return { store: again(), again, stored };
  }],
  R2: [r2Cases, (env) => ({ ...env, ...folder(env) })],
  "Durable Objects": [durableCases, (env) => ({ ...env, ...folder(env), id: crypto.randomUUID().replaceAll("-", "") })],
};

/** The same for races and retries, which take longer. */
export const STORING_SUBJECTS = {
  "R2 preconditions": [casesFor(conditionsContract, ["parts"]), (env) => (options) => {
    const { prefix, stored } = folder(env);
    const settings = { prefix, ...options };
    const source = (name) => r2Source(env.FILES, prefix + name);
    return { sink: r2Sink(env.FILES, settings), store: r2Store(env.UPLOADS, settings), source, stored };
  }],
  Retries: [retryCases, (env) => ({ ...env, ...folder(env) })],
};
