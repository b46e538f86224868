import { type FlagTable, HELP, type Values } from "../flags.ts";

const GENERAL = {
  host: { type: "string", valueHint: "ADDRESS", description: "Address to listen on (all interfaces)" },
  port: { type: "string", alias: "p", valueHint: "N", description: "Port to listen on (8080)" },
  timeout: {
    type: "string",
    alias: "t",
    valueHint: "DURATION",
    description: "Give up after this long, such as 1h30m; 0 for never",
  },
  "exit-on-fail": { type: "boolean", alias: "F", description: "The first attempt spends the link, a failed login too" },
  "allow-bots": { type: "boolean", alias: "B", description: "Serve bots too, where they would get an empty reply" },
  mdns: { type: "boolean", alias: "M", description: "Announce on the local network as HOSTNAME.local" },
  quiet: { type: "boolean", alias: "q", description: "Print errors only" },
  silent: { type: "boolean", alias: "Q", description: "Print nothing" },
  version: { type: "boolean", alias: "v", description: "Show the version" },
  help: HELP,
} as const satisfies FlagTable;

const ACCESS = {
  username: { type: "string", alias: "U", valueHint: "NAME", description: "User name to demand; '' makes one up" },
  password: { type: "string", alias: "P", valueHint: "TEXT", description: "Password to demand; '' makes one up" },
  "password-file": { type: "string", alias: "w", valueHint: "FILE", description: "Take the password from a file" },
  "hidden-password": { type: "boolean", alias: "W", description: "Ask for the password on the terminal" },
  "tls-cert": { type: "string", valueHint: "FILE", description: "HTTPS with this certificate" },
  "tls-key": { type: "string", valueHint: "FILE", description: "That certificate's key" },
  "ss-tls": { type: "boolean", alias: "T", description: "HTTPS with a self-signed certificate" },
} as const satisfies FlagTable;

const SENDING = {
  name: { type: "string", alias: "n", valueHint: "NAME", description: "File name to offer, or to save under" },
  ext: { type: "string", alias: "e", valueHint: "EXT", description: "Extension to offer" },
  mime: {
    type: "string",
    alias: "m",
    valueHint: "TYPE",
    description: "Content-Type (from the extension, else text/plain)",
  },
  "no-download": { type: "boolean", alias: "D", description: "Send no Content-Disposition, so that browsers show it" },
  header: {
    type: "string",
    alias: "H",
    valueHint: "'K: V'",
    repeatable: true,
    description: "Set a header of the reply",
  },
  // Any other word means tar.gz.
  "archive-method": {
    type: "enum",
    alias: "a",
    valueHint: "FORMAT",
    options: ["zip", "tar.gz"],
    description: "zip or tar.gz, for folders (tar.gz)",
  },
  "wait-for-eof": { type: "boolean", alias: "J", description: "Read all of stdin before listening" },
  redirect: { type: "boolean", alias: "r", description: "Redirect to the argument" },
  "status-code": { type: "string", valueHint: "CODE", description: "The redirect's status (303)" },
} as const satisfies FlagTable;

const RECEIVING = {
  upload: { type: "boolean", alias: "u", description: "Receive a file or text" },
  "upload-file": { type: "boolean", description: "Receive, with a page for a file only" },
  "upload-input": { type: "boolean", description: "Receive, with a page for text only" },
  dir: { type: "string", alias: "d", valueHint: "DIR", description: "Folder to save in, or to run the program in" },
  "no-unix-eol-norm": { type: "boolean", alias: "L", description: "Keep CRLF in text from the form" },
  "custom-csrf-token": { type: "string", valueHint: "TOKEN", description: "Demand this token of every uploader" },
  "no-csrf-token": { type: "boolean", description: "Demand no token, and allow any origin" },
  "upload-html": { type: "string", valueHint: "FILE", description: "The upload page, as a Go template" },
} as const satisfies FlagTable;

const PROGRAMS = {
  cgi: { type: "boolean", alias: "c", description: "Run the arguments as a program, and send its output" },
  "shell-command": { type: "boolean", alias: "S", description: "Run the argument in a shell, and send its output" },
  shell: { type: "string", alias: "s", valueHint: "PATH", description: "That shell (/bin/sh)" },
  "replace-header": {
    type: "boolean",
    alias: ["R", "replace-headers"],
    description: "Leading 'K: V' lines of the output are headers",
  },
  "cgi-strict": {
    type: "boolean",
    alias: ["C", "strict-cgi"],
    description: "Run a program that must print CGI headers",
  },
  env: {
    type: "string",
    alias: "E",
    valueHint: "K=V",
    repeatable: true,
    description: "Set a variable for the program; K alone passes ours on",
  },
  "cgi-stderr": { type: "string", valueHint: "FILE", description: "Append the program's stderr to this file" },
} as const satisfies FlagTable;

/** oneshot's flags, under the headings that help shows. */
export const GROUPS = { General: GENERAL, Access: ACCESS, Sending: SENDING, Receiving: RECEIVING, Programs: PROGRAMS };
export type Table = typeof GENERAL & typeof ACCESS & typeof SENDING & typeof RECEIVING & typeof PROGRAMS;
export type Flags = Values<Table>;
