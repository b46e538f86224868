import { type FlagTable, HELP, type Values } from "../flags.ts";

const LISTENING = {
  listen: {
    type: "string",
    alias: "l",
    valueHint: "ADDR",
    description: "Listen on TCP, as 127.0.0.1:8080 or [::1]:8080",
  },
  unix: {
    type: "string",
    alias: "u",
    valueHint: "PATH",
    description: "Listen on a UNIX socket; may be combined with -l",
  },
  inetd: { type: "boolean", description: "Serve one connection on stdin and stdout" },
  "accept-tcp": { type: "boolean", description: "Accept on a TCP socket inherited as descriptor 0" },
  "accept-unix": { type: "boolean", description: "Accept on a UNIX socket inherited as descriptor 0" },
  fd: { type: "string", valueHint: "N", description: "Another descriptor for those three" },
} as const satisfies FlagTable;

const DESTINATION = {
  stdout: { type: "boolean", alias: "O", description: "Write uploads to stdout" },
  output: { type: "string", alias: "o", valueHint: "PATH", description: "Write each upload over this file, in place" },
  "remove-incomplete": { type: "boolean", description: "Delete that file after a broken upload" },
  "rename-complete": { type: "string", valueHint: "PATH", description: "Move that file here after a whole upload" },
  program: {
    type: "string",
    alias: "p",
    valueHint: "PATH",
    description: "Start this program for each request, with the upload on stdin",
  },
  cmdline: { type: "boolean", alias: "c", description: "The same for the command line after --" },
  method: { type: "boolean", alias: "M", description: "Append the HTTP method to the program's arguments" },
  url: { type: "boolean", alias: "U", description: "Then append the path and query" },
  "url-base64": { type: "boolean", description: "The same, in base64" },
  "buffer-child-stdout": {
    type: "boolean",
    alias: "B",
    description: "Reply with the program's output once it has exited",
  },
  pipe: { type: "boolean", alias: "I", description: "Reply with the program's output as it comes" },
} as const satisfies FlagTable;

const REQUESTS = {
  name: { type: "string", alias: "n", valueHint: "FIELD", description: "Take this form field (the first)" },
  "require-upload": {
    type: "boolean",
    alias: "r",
    description: "Reply 400 rather than run the program on empty input",
  },
  "allow-nonmultipart": { type: "boolean", alias: "P", description: "Take a body that is not a form as the upload" },
  "no-multipart": { type: "boolean", description: "Never decode a form; needs -P" },
  parallelism: { type: "boolean", alias: "L", description: "Serve any number of requests at once (one)" },
  "parallelism-limit": { type: "string", alias: "j", valueHint: "N", description: "Serve this many at once" },
  queue: { type: "string", alias: "Q", valueHint: "N", description: "Let this many wait; any more get 429 (none)" },
  once: { type: "boolean", description: "Exit after the first upload" },
  quiet: { type: "boolean", alias: "q", description: "Print no line for each connection" },
  help: HELP,
} as const satisfies FlagTable;

/** The flags, under the headings that help shows. */
export const GROUPS = { Listening: LISTENING, Destination: DESTINATION, Requests: REQUESTS };
export type Table = typeof LISTENING & typeof DESTINATION & typeof REQUESTS;
export type Flags = Values<Table>;
