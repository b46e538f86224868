/**
 * File names are bytes, and need not be UTF-8. They are held as strings with one character for each byte, which keep
 * every name exactly, have the length that a header needs, and cost far less than a Buffer each.
 */
import { Buffer, isUtf8 } from "node:buffer";

/** A string with one character for each byte. */
export type ByteString = string;

export function isAscii(bytes: ByteString): boolean {
  return !/[\x80-\xff]/.test(bytes);
}

export function isValidUtf8(bytes: ByteString): boolean {
  return isAscii(bytes) || isUtf8(Buffer.from(bytes, "latin1"));
}

/** The UTF-8 bytes of a string. */
export function fromText(text: string): ByteString {
  return /[^ -~]/.test(text) ? Buffer.from(text).toString("latin1") : text;
}

/** A path that `node:fs` was asked to give as a Buffer. Deno may give text all the same. */
export function fromPath(path: string | Uint8Array): ByteString {
  return Buffer.from(path).toString("latin1");
}

/** The bytes as text for a message; what is not UTF-8 becomes U+FFFD. */
export function toText(bytes: ByteString): string {
  return Buffer.from(bytes, "latin1").toString();
}

/** The bytes as a path for `node:fs`. */
export function toPath(bytes: ByteString): string | Buffer {
  return isAscii(bytes) ? bytes : Buffer.from(bytes, "latin1");
}

/** Copies the bytes into a buffer. For strings this short a loop beats `Buffer.write`, on Deno by far. */
export function writeBytes(bytes: ByteString, into: Uint8Array, at: number): void {
  for (let index = 0; index < bytes.length; index++) {
    into[at + index] = bytes.charCodeAt(index);
  }
}
