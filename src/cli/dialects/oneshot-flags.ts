import type { FlagTable, Values } from "../flags.ts";

const GENERAL = {
  host: { value: "ADDRESS", help: "Address to listen on (all interfaces)" },
  port: { short: "p", value: "N", help: "Port to listen on (8080)" },
  timeout: { short: "t", value: "DURATION", help: "Give up after this long, such as 1h30m; 0 for never" },
  "exit-on-fail": { short: "F", help: "The first attempt spends the link, a failed login too" },
  "allow-bots": { short: "B", help: "Serve bots too, where they would get an empty reply" },
  mdns: { short: "M", help: "Announce on the local network as HOSTNAME.local" },
  quiet: { short: "q", help: "Print errors only" },
  silent: { short: "Q", help: "Print nothing" },
  version: { short: "v", help: "Show the version" },
  help: { short: "h", help: "Show this help" },
} as const satisfies FlagTable;

const ACCESS = {
  username: { short: "U", value: "NAME", help: "User name to demand; '' makes one up" },
  password: { short: "P", value: "TEXT", help: "Password to demand; '' makes one up" },
  "password-file": { short: "w", value: "FILE", help: "Take the password from a file" },
  "hidden-password": { short: "W", help: "Ask for the password on the terminal" },
  "tls-cert": { value: "FILE", help: "HTTPS with this certificate" },
  "tls-key": { value: "FILE", help: "That certificate's key" },
  "ss-tls": { short: "T", help: "HTTPS with a self-signed certificate" },
} as const satisfies FlagTable;

const SENDING = {
  name: { short: "n", value: "NAME", help: "File name to offer, or to save under" },
  ext: { short: "e", value: "EXT", help: "Extension to offer" },
  mime: { short: "m", value: "TYPE", help: "Content-Type (from the extension, else text/plain)" },
  "no-download": { short: "D", help: "Send no Content-Disposition, so that browsers show it" },
  header: { short: "H", value: "'K: V'", repeatable: true, help: "Set a header of the reply" },
  "archive-method": { short: "a", value: "FORMAT", help: "zip or tar.gz, for folders (tar.gz)" },
  "wait-for-eof": { short: "J", help: "Read all of stdin before listening" },
  redirect: { short: "r", help: "Redirect to the argument" },
  "status-code": { value: "CODE", help: "The redirect's status (303)" },
} as const satisfies FlagTable;

const RECEIVING = {
  upload: { short: "u", help: "Receive a file or text" },
  "upload-file": { help: "Receive, with a page for a file only" },
  "upload-input": { help: "Receive, with a page for text only" },
  dir: { short: "d", value: "DIR", help: "Folder to save in, or to run the program in" },
  "no-unix-eol-norm": { short: "L", help: "Keep CRLF in text from the form" },
  "custom-csrf-token": { value: "TOKEN", help: "Demand this token of every uploader" },
  "no-csrf-token": { help: "Demand no token, and allow any origin" },
  "upload-html": { value: "FILE", help: "The upload page, as a Go template" },
} as const satisfies FlagTable;

const PROGRAMS = {
  cgi: { short: "c", help: "Run the arguments as a program, and send its output" },
  "shell-command": { short: "S", help: "Run the argument in a shell, and send its output" },
  shell: { short: "s", value: "PATH", help: "That shell (/bin/sh)" },
  "replace-header": {
    short: "R",
    aliases: ["replace-headers"],
    help: "Leading 'K: V' lines of the output are headers",
  },
  "cgi-strict": { short: "C", aliases: ["strict-cgi"], help: "Run a program that must print CGI headers" },
  env: { short: "E", value: "K=V", repeatable: true, help: "Set a variable for the program; K alone passes ours on" },
  "cgi-stderr": { value: "FILE", help: "Append the program's stderr to this file" },
} as const satisfies FlagTable;

/** oneshot's flags, under the headings that help shows. */
export const GROUPS = { General: GENERAL, Access: ACCESS, Sending: SENDING, Receiving: RECEIVING, Programs: PROGRAMS };
export type Table = typeof GENERAL & typeof ACCESS & typeof SENDING & typeof RECEIVING & typeof PROGRAMS;
export type Flags = Values<Table>;
