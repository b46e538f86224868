import { encodingsOf, unsupportedEncoding } from "../http/encodings.ts";
import type { TransferError } from "../lib/transfer-error.ts";
import { badTus } from "./metadata.ts";

/** The error for a request that uses an unsupported feature; nothing for any other. */
export function unsupported(headers: Headers): TransferError | undefined {
  if (headers.has("upload-concat")) {
    return badTus("Upload-Concat is not supported; turn parallel uploads off");
  }
  if (headers.has("content-range")) {
    return badTus("Content-Range is no part of tus; Upload-Offset says where the bytes belong");
  }
  // Offsets count stored bytes, and a client cannot resume in the middle of an encoded stream.
  const [encoding] = encodingsOf(headers);
  return encoding && unsupportedEncoding(encoding, "identity");
}
