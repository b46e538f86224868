import type { Multipart, ObjectMetadata, UploadedPart, WriteCondition } from "../objects/service.ts";
import { incompleteReply, type S3Client } from "./client.ts";
import { detailsOf, ifAllowed, withRetries } from "./errors.ts";
import { etagOf, writeHeaders } from "./headers.ts";
import { element, elements, textOf } from "./xml.ts";

/** A multipart upload that is neither completed nor aborted. */
interface OpenUpload {
  uploadId: string;
  /** Milliseconds since it was created, by the service's clock. 0 where the service does not say, like SeaweedFS. */
  age: number;
}

/** Services round their times to seconds. */
const AGE_ERROR_MS = 2000;

/**
 * A bucket's multipart uploads. S3 keeps one for ever unless it is completed or aborted, even if the reply to its
 * creation was lost. Nothing marks such a stray as ours, so after a retry the other new uploads at the key are
 * remembered, and those still empty when ours ends are aborted.
 */
export class MultipartUploads {
  readonly #client: S3Client;
  readonly #stopped?: AbortSignal;
  /** The ids of possible strays, by the id of the upload that was created in their place. */
  readonly #suspects = new Map<string, string[]>();

  /** `stopped` ends the sending of parts, so that an abort need not wait for them. */
  constructor(client: S3Client, stopped?: AbortSignal) {
    this.#client = client;
    this.#stopped = stopped;
  }

  /** Creates a multipart upload. It does its own retries. */
  async create(key: string, metadata?: ObjectMetadata): Promise<Multipart> {
    const began = Date.now();
    const createdSince = async () => {
      const open = await this.#list(key).catch(() => undefined) ?? [];
      return open.filter(({ age }) => age <= Date.now() - began + AGE_ERROR_MS).map(({ uploadId }) => uploadId);
    };
    let tries = 0;
    const uploadId = await withRetries(() => {
      tries++;
      return this.#createOnce(key, metadata);
    }).catch(async (error) => {
      if (tries > 1) await this.#abortEmpty(key, await createdSince());
      throw error;
    });
    if (tries > 1) this.#suspects.set(uploadId, (await createdSince()).filter((id) => id !== uploadId));
    return this.resume(key, uploadId);
  }

  /** The uploads at a key but for this one and its strays; nothing where they may not be listed. It retries. */
  async rivalsOf(key: string, uploadId: string): Promise<OpenUpload[] | undefined> {
    const own = [uploadId, ...this.#suspects.get(uploadId) ?? []];
    return (await this.#list(key))?.filter((upload) => !own.includes(upload.uploadId));
  }

  /** One try, which gives the upload's id. */
  async #createOnce(key: string, metadata?: ObjectMetadata): Promise<string> {
    const headers = writeHeaders(metadata);
    const { xml } = await this.#client.call({ method: "POST", key, query: { uploads: "" }, headers });
    const uploadId = textOf(xml, "UploadId");
    if (!uploadId) throw incompleteReply();
    return uploadId;
  }

  resume(key: string, uploadId: string): Multipart {
    return {
      uploadId,
      uploadPart: async (partNumber, body) => {
        const query = { partNumber: String(partNumber), uploadId };
        const { headers } = await this.#client.call({ method: "PUT", key, query, body, signal: this.#stopped });
        return { partNumber, etag: etagOf(headers) };
      },
      complete: (parts) => this.complete(key, uploadId, parts),
      abort: async () => {
        await this.#abortStrays(key, uploadId);
        await this.#abort(key, uploadId);
      },
    };
  }

  async complete(key: string, uploadId: string, parts: UploadedPart[], onlyIf?: WriteCondition): Promise<void> {
    await this.#abortStrays(key, uploadId);
    const list = parts.map(({ partNumber, etag }) =>
      `<Part>${element("PartNumber", partNumber)}${element("ETag", `"${etag}"`)}</Part>`
    );
    const body = new TextEncoder().encode(`<CompleteMultipartUpload>${list.join("")}</CompleteMultipartUpload>`);
    const headers = { "content-type": "application/xml", ...writeHeaders({ onlyIf }) };
    const { xml } = await this.#client.call({ method: "POST", key, query: { uploadId }, headers, body });
    if (!xml.includes("</CompleteMultipartUploadResult>")) throw incompleteReply();
  }

  async #abort(key: string, uploadId: string): Promise<void> {
    try {
      await this.#client.call({ method: "DELETE", key, query: { uploadId } });
    } catch (error) {
      if (detailsOf(error).status !== 404) throw error;
    }
  }

  async #abortStrays(key: string, uploadId: string): Promise<void> {
    const suspects = this.#suspects.get(uploadId) ?? [];
    this.#suspects.delete(uploadId);
    await this.#abortEmpty(key, suspects);
  }

  /** Aborts those uploads that have no parts. A stray holds no bytes, so errors such as denied access are ignored. */
  async #abortEmpty(key: string, uploadIds: string[]): Promise<void> {
    for (const uploadId of uploadIds) {
      await withRetries(async () => {
        const { xml } = await this.#client.call({ method: "GET", key, query: { uploadId, "max-parts": "1" } });
        if (!xml.includes("</ListPartsResult>")) throw incompleteReply();
        if (elements(xml, "Part").length === 0) await this.#abort(key, uploadId);
      }).catch(() => {});
    }
  }

  /** Other keys that begin with this one come after it, so the first page is enough. */
  #list(key: string): Promise<OpenUpload[] | undefined> {
    return ifAllowed(withRetries(async () => {
      const { xml, headers } = await this.#client.call({ method: "GET", key: "", query: { uploads: "", prefix: key } });
      if (!xml.includes("</ListMultipartUploadsResult>")) throw incompleteReply();
      const now = Date.parse(headers.get("date") ?? "") || Date.now();
      return elements(xml, "Upload").filter((upload) => textOf(upload, "Key") === key).map((upload) => ({
        uploadId: textOf(upload, "UploadId") ?? "",
        age: now - Date.parse(textOf(upload, "Initiated") ?? "") || 0,
      }));
    }));
  }
}
