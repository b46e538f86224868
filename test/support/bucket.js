// A bucket as the tests see it, by requests of their own. It runs on every runtime, so it imports no `node:` module.
import { AwsClient } from "aws4fetch";

export const CREDENTIALS = { accessKeyId: "tester", secretAccessKey: "n0t/for+any0ne/t0see" };

const ENTITIES = { amp: "&", lt: "<", gt: ">", quot: '"', apos: "'" };
const unescaped = (text) =>
  text.replace(/&(?:#(\d+)|(\w+));/g, (_, code, name) => code ? String.fromCodePoint(code) : ENTITIES[name]);
const keysIn = (xml) => [...xml.matchAll(/<Key>(.*?)<\/Key>/g)].map(([, key]) => unescaped(key));

/** Makes a new bucket at a loopback endpoint. `config` describes it to `s3Sink` and `s3Source`. */
export async function newBucket(endpoint) {
  if (new URL(endpoint).hostname !== "127.0.0.1") throw new Error(`Not on loopback: ${endpoint}`);
  const name = `test-${crypto.randomUUID()}`;
  const client = new AwsClient({ ...CREDENTIALS, service: "s3", region: "us-east-1", retries: 0 });

  async function call(path, init) {
    const response = await client.fetch(`${endpoint}/${name}${path}`, init);
    if (!response.ok) throw new Error(`${path}: ${response.status} ${await response.text()}`);
    return new Uint8Array(await response.arrayBuffer());
  }
  const pathOf = (key) => `/${key.split("/").map(encodeURIComponent).join("/")}`;
  const list = async (query) => keysIn(new TextDecoder().decode(await call(query)));
  const keys = (prefix = "") => list(`?prefix=${encodeURIComponent(prefix)}`);
  /** The keys of the multipart uploads that are neither completed nor aborted. */
  const unfinished = (prefix = "") => list(`?uploads=&prefix=${encodeURIComponent(prefix)}`);
  const get = (key) => call(pathOf(key));

  await call("", { method: "PUT" });
  return {
    name,
    config: { name, endpoint, ...CREDENTIALS },
    keys,
    unfinished,
    get,
    put: (key, body, headers) => call(pathOf(key), { method: "PUT", body, headers }),
    /** Gives the user `guest` rights below a prefix, and no others. The owner needs them too, to read its objects. */
    grant(rights, prefix) {
      const statement = (actions, resource, more) => ({
        Effect: "Allow",
        Principal: { AWS: ["arn:aws:iam:::user/guest", "arn:aws:iam:::user/tester"] },
        Action: actions.map((action) => `s3:${action}`),
        Resource: `arn:aws:s3:::${name}${resource}`,
        ...more,
      });
      const Statement = [
        statement(rights.filter((right) => !right.startsWith("ListBucket")), `/${prefix}*`),
        statement(rights.filter((right) => right === "ListBucketMultipartUploads"), ""),
        statement(rights.filter((right) => right === "ListBucket"), "", {
          Condition: { StringLike: { "s3:prefix": `${prefix}*` } },
        }),
      ].filter(({ Action }) => Action.length > 0);
      return call("?policy=", { method: "PUT", body: JSON.stringify({ Version: "2012-10-17", Statement }) });
    },
    remove: (key) => call(pathOf(key), { method: "DELETE" }),
    /** All that is below a prefix, as `read` gives each object's bytes. An unfinished upload is listed too. */
    async stored(prefix = "", read = (bytes) => bytes) {
      const files = {};
      for (const key of await keys(prefix)) files[key.slice(prefix.length)] = read(await get(key));
      for (const key of await unfinished(prefix)) files[`unfinished: ${key}`] = new Uint8Array(0);
      return files;
    },
  };
}
