import type { FlagTable, Values } from "../flags.ts";

const LISTENING = {
  listen: { short: "l", value: "ADDR", help: "Listen on TCP, as 127.0.0.1:8080 or [::1]:8080" },
  unix: { short: "u", value: "PATH", help: "Listen on a UNIX socket; may be combined with -l" },
  inetd: { help: "Serve one connection on stdin and stdout" },
  "accept-tcp": { help: "Accept on a TCP socket inherited as descriptor 0" },
  "accept-unix": { help: "Accept on a UNIX socket inherited as descriptor 0" },
  fd: { value: "N", help: "Another descriptor for those three" },
} as const satisfies FlagTable;

const DESTINATION = {
  stdout: { short: "O", help: "Write uploads to stdout" },
  output: { short: "o", value: "PATH", help: "Write each upload over this file, in place" },
  "remove-incomplete": { help: "Delete that file after a broken upload" },
  "rename-complete": { value: "PATH", help: "Move that file here after a whole upload" },
  program: { short: "p", value: "PATH", help: "Start this program for each request, with the upload on stdin" },
  cmdline: { short: "c", help: "The same for the command line after --" },
  method: { short: "M", help: "Append the HTTP method to the program's arguments" },
  url: { short: "U", help: "Then append the path and query" },
  "url-base64": { help: "The same, in base64" },
  "buffer-child-stdout": { short: "B", help: "Reply with the program's output once it has exited" },
  pipe: { short: "I", help: "Reply with the program's output as it comes" },
} as const satisfies FlagTable;

const REQUESTS = {
  name: { short: "n", value: "FIELD", help: "Take this form field (the first)" },
  "require-upload": { short: "r", help: "Reply 400 rather than run the program on empty input" },
  "allow-nonmultipart": { short: "P", help: "Take a body that is not a form as the upload" },
  "no-multipart": { help: "Never decode a form; needs -P" },
  parallelism: { short: "L", help: "Serve any number of requests at once (one)" },
  "parallelism-limit": { short: "j", value: "N", help: "Serve this many at once" },
  queue: { short: "Q", value: "N", help: "Let this many wait; any more get 429 (none)" },
  once: { help: "Exit after the first upload" },
  quiet: { short: "q", help: "Print no line for each connection" },
  help: { short: "h", help: "Show this help" },
} as const satisfies FlagTable;

/** The flags, under the headings that help shows. */
export const GROUPS = { Listening: LISTENING, Destination: DESTINATION, Requests: REQUESTS };
export type Table = typeof LISTENING & typeof DESTINATION & typeof REQUESTS;
export type Flags = Values<Table>;
