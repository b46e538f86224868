/** Encrypted uploads that come in one request: as its body, or as the files of a form. */
import { Decryptor } from "../../age/decryptor.ts";
import { decryptedSize } from "../../age/format.ts";
import { markCheck } from "../../age/seals.ts";
import { prepend, tap } from "../../lib/stages.ts";
import { describeUpload, type FileFinder, type IncomingFile, type IncomingFiles } from "../../transfer/incoming.ts";
import { checkSize, type UploadLimits } from "../../transfer/limits.ts";
import { checkAnyStored } from "../../transfer/upload.ts";

/** Gives each file only once its first chunk has been verified, so that no sink is opened without the key. */
export function decryptedFiles(find: FileFinder, identity: string, limits: UploadLimits): FileFinder {
  async function decrypted({ name, size, field, content }: IncomingFile): Promise<IncomingFile> {
    const decryptor = new Decryptor(identity);
    const { bytes } = await decryptor.begin(content);
    const file = {
      ...plainName(name),
      field,
      size: size === undefined ? undefined : decryptedSize(size, bytes.length),
    };
    checkSize(file.name, file.size, limits);
    const plain = tap(decryptor.read(content), markCheck(false));
    return { ...file, content: prepend(await plain.read(), plain) };
  }

  async function* eachDecrypted(files: IncomingFiles): AsyncGenerator<IncomingFile, void> {
    for await (const file of files) yield await decrypted(file);
  }

  return (exchange, body) => {
    const found = find(exchange, body);
    const files = eachDecrypted(found);
    let first: Promise<IteratorResult<IncomingFile, void>> | undefined;
    const begin = () => first ??= files.next();
    return {
      checkedAtEnd: found.checkedAtEnd,
      async begin() {
        // A request without a file shows no key.
        if ((await begin()).done) checkAnyStored(exchange.receipt);
      },
      async *[Symbol.asyncIterator]() {
        const { done, value } = await begin();
        if (done) return;
        yield value;
        yield* files;
      },
    };
  };
}

/** The plaintext's name and type. An unencrypted name and type describe the age file, so `.age` and the type go. */
export function plainName(name: string): Pick<IncomingFile, "name" | "type"> {
  return describeUpload(name.replace(/(?<=[^/])\.age$/i, ""), undefined);
}
