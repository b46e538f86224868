/** What each request of tus does to an upload that carries entries of a manifest. */
import { asTransferError, notFound, TransferError } from "../../lib/transfer-error.ts";
import type { Exchange } from "../../transfer/exchange.ts";
import { type RequestBody, requestBody } from "../../transfer/request-body.ts";
import { badTus } from "../metadata.ts";
import type { StoredUpload } from "../store.ts";
import { ContentUpload } from "./content-upload.ts";
import { type Intake, type IntakeOptions, MAX_OPEN, type Round, tooManyOpen } from "./intake.ts";
import { Intakes } from "./intakes.ts";
import { wrongOffset } from "./open-file.ts";
import { PartReader } from "./part-reader.ts";
import { newUploadId, withTicket, withUpload } from "./registry.ts";

interface Found {
  intake: Intake;
  round: Round;
  upload: ContentUpload;
}

/** Each method but `create` gives nothing for an id that is not one of its unfinished uploads. */
export class ContentUploads {
  readonly intakes: Intakes;
  readonly #options: IntakeOptions;

  constructor(options: IntakeOptions) {
    this.intakes = new Intakes(options);
    this.#options = options;
  }

  /** Opens no file: which it carries is known only from its first bytes. */
  create(exchange: Exchange, ticket: string, size: number | undefined): Promise<StoredUpload> {
    const { intake, round } = withTicket(ticket);
    intake.checkOpen(round);
    return intake.during(exchange, () => {
      const { uploads } = intake;
      if (uploads.size >= MAX_OPEN) {
        // The client of an upload that never began may have missed our reply.
        const [unbegun] = [...uploads].find(([, { offset }]) => offset === 0) ?? [];
        if (!uploads.delete(unbegun ?? "")) throw tooManyOpen();
      }
      const id = newUploadId(ticket);
      const reader = new PartReader(ticket, round.plan.entries, intake.options.takesBundles);
      const decode = round.seals && intake.options.encryption!.content(round.seals.content.identity);
      const upload = new ContentUpload(reader, size, decode);
      uploads.set(id, upload);
      return Promise.resolve(this.#describe(id, upload));
    });
  }

  status(id: string): Promise<StoredUpload> | undefined {
    return this.#takeOver(id, undefined, ({ upload }) => this.#describe(id, upload));
  }

  append(exchange: Exchange, id: string, offset: number, size?: number): Promise<StoredUpload> | undefined {
    if (!withUpload(id)) return undefined;
    const body = requestBody(exchange);
    return this.#takeOver(id, body, ({ intake, round, upload }) => {
      if (offset !== upload.offset) throw wrongOffset(offset, upload.offset);
      if (size !== undefined && (size < offset || size !== (upload.size ?? size))) {
        throw badTus("Upload-Length does not fit this upload");
      }
      upload.size ??= size;
      intake.checkOpen(round);
      return intake.during(exchange, async () => {
        const broken = await upload.write(body, intake.openerFor(exchange, round, id)).catch((cause) => {
          intake.uploads.delete(id);
          throw asTransferError(cause, "Cannot save the upload");
        });
        if (broken) throw broken;
        return upload.offset === upload.size ? this.#finish(exchange, id, intake, upload) : this.#describe(id, upload);
      });
    });
  }

  /** Discards the file that is partly written. Those of a bundle that are stored stay so. */
  terminate(id: string): Promise<StoredUpload> | undefined {
    return this.#takeOver(id, undefined, async ({ intake, upload }) => {
      intake.uploads.delete(id);
      await upload.file?.abort(new TransferError(400, "cancelled", "The client cancelled the upload"));
      return this.#describe(id, upload);
    });
  }

  #takeOver(
    id: string,
    body: RequestBody | undefined,
    work: (found: Found) => StoredUpload | Promise<StoredUpload>,
  ): Promise<StoredUpload> | undefined {
    const found = withUpload(id);
    return found?.upload.takeOver(body, () => {
      // The request before may have finished it.
      const finished = this.#options.finished.get(id);
      if (!finished && !found.intake.uploads.has(id)) throw notFound();
      return finished ?? work(found);
    });
  }

  #finish(exchange: Exchange, id: string, intake: Intake, upload: ContentUpload): StoredUpload {
    const { reply } = upload;
    const finished = { ...this.#describe(id, upload), result: { reply } };
    intake.uploads.delete(id);
    // The receipt tells a client what the last reply would have, but not a sink's reply.
    const informed = this.#options.finished.add(finished, reply ? exchange : { stallTimeout: 0 });
    if (reply) intake.transfer.lingerUntil(informed);
    return finished;
  }

  #describe(id: string, { offset, size }: ContentUpload): StoredUpload {
    const expires = Date.now() + this.#options.expiry;
    return { offset, record: { id, name: "entries", type: "", size, batch: id, batchCount: 1, expires } };
  }
}
