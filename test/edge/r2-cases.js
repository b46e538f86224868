// What r2Sink and r2Source do beyond their contracts. Runs inside workerd.
import { r2Sink, r2Source } from "../../dist/src/cloudflare/mod.js";
import { pattern, readAll, refused, request, same, sameBytes, writeAll } from "../support/contracts/checks.js";
import { MIB } from "../support/sizes.js";
import { altered } from "./faults.js";

async function open(bucket, options, upload) {
  const { writable, result } = await r2Sink(
    bucket,
    options,
  )({ name: "a", type: "text/x-a", request: request(), ...upload });
  return { writer: writable.getWriter(), result };
}

export const r2Cases = Object.entries({
  async "an object keeps the time that its client gave"({ FILES, prefix }) {
    const modified = new Date(1e12);
    const { writer } = await open(FILES, { prefix }, { modified });
    await writer.close();
    same((await r2Source(FILES, `${prefix}a`)).modified.getTime(), modified.getTime());
  },

  async "a sink takes no more than two parts that R2 has not stored, in two buffers"({ FILES, prefix }) {
    const buffers = new Set();
    let [taken, stored, most] = [0, 0, 0];
    const bucket = altered(FILES, {
      resumeMultipartUpload(key, id) {
        const upload = FILES.resumeMultipartUpload(key, id);
        return altered(upload, {
          async uploadPart(number, bytes) {
            buffers.add(bytes.buffer);
            const part = await upload.uploadPart(number, bytes);
            stored += bytes.length;
            return part;
          },
        });
      },
    });
    const { writer } = await open(bucket, { prefix });
    const chunk = pattern(64 * 1024);
    while (taken < 41 * MIB) {
      await writer.write(chunk);
      most = Math.max(most, (taken += chunk.length) - stored);
    }
    await writer.close();
    same([most, [...buffers].map(({ byteLength }) => byteLength)], [10 * MIB - chunk.length, [5 * MIB, 5 * MIB]]);
  },
  async "nothing has the name of an unfinished upload, and a file put there is not replaced"(
    { FILES, prefix, stored },
  ) {
    const { writer } = await open(FILES, { prefix });
    await writeAll(writer, pattern(10 * MIB));
    same(await FILES.head(`${prefix}a`), null);
    await FILES.put(`${prefix}a`, pattern(3));
    await refused(() => writer.close(), 409, "exists");
    sameBytes((await stored()).a, pattern(3));
    same(Object.keys(await stored()), ["a"]);
  },
  async "a claim keeps other uploads off a name for a day, and its removal harms nobody"({ FILES, prefix, stored }) {
    const first = await open(FILES, { prefix });
    await writeAll(first.writer, pattern(10 * MIB));
    await (await open(FILES, { prefix })).writer.close();
    const [claim, ...files] = Object.keys(await stored());
    same(files, ["a (1)"]);

    async function head(key) {
      const object = await FILES.head(key);
      return object && { ...object, uploaded: new Date(Date.now() - 25 * 3600_000) };
    }
    const late = await open(altered(FILES, { head }), { prefix, ifExists: "fail" });
    await writeAll(late.writer, pattern(10 * MIB, 2));
    await FILES.delete(prefix + claim);
    await late.writer.close();
    await refused(() => first.writer.close(), 409, "exists");
    same(Object.keys(await stored()), ["a", "a (1)"]);
  },
  async "a version 1 reservation is known for one"({ FILES, prefix }) {
    const customMetadata = { "pipedrop-version": "1", "pipedrop-upload": "00", "pipedrop-reserved": "true" };
    await FILES.put(`${prefix}a`, "", { customMetadata });
    await refused(() => r2Source(FILES, `${prefix}a`), 404, "not_found");
    await (await open(FILES, { prefix, ifExists: "fail" })).writer.close();
    same((await r2Source(FILES, `${prefix}a`)).size, 0);
  },
  async "a name that clashes again and again still finds a place"({ FILES, prefix, stored }) {
    for (let count = 0; count < 20; count++) await (await open(FILES, { prefix })).writer.close();
    same(Object.keys(await stored()).length, 20);
  },
  async "a write that R2 finds too soon after another is tried again"({ FILES, prefix, stored }) {
    let refusals = 1;
    const put = (...args) => refusals-- > 0 ? Promise.reject(new Error("put: Slow down. (10058)")) : FILES.put(...args);
    await (await open(altered(FILES, { put }), { prefix })).writer.close();
    same(Object.keys(await stored()), ["a"]);
  },
  async "what R2 cannot hold is refused before its body"({ FILES, prefix }) {
    await refused(() => open(FILES, { prefix }, { name: "汉/".repeat(300) + "a" }), 400, "bad_name");
    await refused(() => open(FILES, { prefix }, { size: 32 * MIB * 10_000 + 1 }), 413, "too_large");
  },
  async "onStored adds to the result, and its failure takes the object away"({ FILES, prefix, stored }) {
    const good = await open(FILES, { prefix, onStored: ({ key, size, type }) => ({ reply: { key, size, type } }) });
    await good.writer.write(pattern(3));
    await good.writer.close();
    const key = `${prefix}a`;
    same(await good.result, { name: "a", path: key, reply: { key, size: 3, type: "text/x-a" } });
    const bad = await open(FILES, { prefix, onStored: () => Promise.reject({ status: 403, code: "no" }) });
    await refused(() => bad.writer.close(), 403, "no");
    same(Object.keys(await stored()), ["a"]);
  },
  async "a source never sends a newer object under the old one's description"({ FILES, prefix }) {
    const key = `${prefix}d/a.txt`;
    await refused(() => r2Source(FILES, key), 404, "not_found");
    await FILES.put(key, pattern(5), { httpMetadata: { contentType: "text/x-a" } });
    const source = await r2Source(FILES, key);
    same([source.name, source.type], ["a.txt", "text/x-a"]);
    await FILES.put(key, pattern(5, 2));
    await refused(() => source.stream(), 500, "source_changed");
    sameBytes(await readAll((await source.refresh()).stream()), pattern(5, 2));
  },
}).map(([title, run]) => ({ title, run }));
