/** How Windows finds and starts a program. */
import { win32 } from "node:path";
import process from "node:process";
import { TransferError } from "../../lib/transfer-error.ts";
import { PROGRAM_NAME } from "./windows.ts";

const DEFAULT_ENDINGS = ".COM;.EXE;.BAT;.CMD";
const BATCH_NAME = /\.(bat|cmd)$/i;
const SHELL_NAME = /(^|[\\/])cmd\.exe$/i;

/** Without these, programs cannot open a socket, start another program, or find a place for temporary files. */
const SYSTEM_VARIABLES = ["SystemRoot", "SystemDrive", "windir", "ComSpec", "PATHEXT", "TEMP", "TMP"];

/** Characters that cmd.exe interprets even inside quotes: the quote itself, `%`, and line breaks. */
const UNQUOTABLE = /["%\r\n]/;
/** A word that a batch file can be given bare, so that `if "%1"=="-v"` holds. */
const PLAIN_WORD = /^[\w./:\\@+-]+$/;
/** A use of a variable whose value a client chooses, which cmd.exe would paste into the line before it parses that. */
const CLIENT_VARIABLE =
  /%(PIPEDROP_(NAME|TYPE)|HTTP_\w+|CONTENT_TYPE|PATH_INFO|QUERY_STRING|REMOTE_USER|REQUEST_\w+|S(CRIPT|ERVER)_NAME)[%:]/i;

type Environment = Record<string, string | undefined>;

/** What `spawn` is to be given. */
export interface Invocation {
  file: string;
  args: string[];
  options: { argv0?: string; env: Environment; windowsVerbatimArguments?: boolean };
}

/** The path of one of Windows' own programs. By its name alone, one in the working directory would be found first. */
export function systemProgram(path: string): string {
  return win32.join(process.env.SystemRoot ?? "C:\\Windows", "System32", path);
}

/**
 * The file names that a program's name can stand for, in the order of PATHEXT. A name without an extension is never one
 * of them, since npm puts a Unix script beside each `.cmd`.
 */
export function programFileNames(name: string): string[] {
  const endings = (process.env.PATHEXT || DEFAULT_ENDINGS).split(";").filter((ending) => PROGRAM_NAME.test(ending));
  const completed = endings.map((ending) => name + ending.toLowerCase());
  return win32.extname(name) ? [name, ...completed] : completed;
}

/** Whether cmd.exe reads the command line of this program. */
export function runsInCmd(file: string): boolean {
  return BATCH_NAME.test(file) || SHELL_NAME.test(file);
}

/**
 * Makes a program fit to start on Windows. A batch file goes through cmd.exe, whose command line is a script that no
 * quoting makes safe, since the batch file parses its arguments once more.
 *
 * @throws where a client's text would be in that line, or an argument would not arrive as it is.
 */
export function forWindows({ file, args, options }: Invocation, hasClientArgs: boolean): Invocation {
  const env = withSystemVariables(options.env);
  if (!runsInCmd(file)) return { file, args, options: { ...options, env } };
  if (hasClientArgs) throw refusal("cmd.exe would read arguments from the request as commands");
  if (args.some((arg) => CLIENT_VARIABLE.test(arg))) {
    throw refusal("cmd.exe would read a %VARIABLE% from the request as commands");
  }
  if (SHELL_NAME.test(file)) return { file, args, options: { ...options, env } };
  if ([file, ...args].some((word) => UNQUOTABLE.test(word))) {
    throw refusal("a batch file's path and arguments cannot hold a double quote, a percent sign or a line break");
  }
  const line = [`"${file}"`, ...args.map(quoted)].join(" ");
  return {
    file: systemProgram("cmd.exe"),
    // No AutoRun commands, no expansion of !NAME!, and only the outer quotes are taken off.
    args: ["/d", "/v:off", "/s", "/c", `"${line}"`],
    options: { env, windowsVerbatimArguments: true },
  };
}

function quoted(word: string): string {
  if (PLAIN_WORD.test(word)) return word;
  // If the batch file passes the word on to a program, a trailing backslash would escape the closing quote.
  return `"${word.replace(/\\+$/, "$&$&")}"`;
}

function refusal(reason: string): TransferError {
  return new TransferError(500, "program_failed", `Cannot start the program: ${reason}`);
}

function withSystemVariables(env: Environment): Environment {
  const given = new Set(Object.keys(env).map((name) => name.toUpperCase()));
  const missing = SYSTEM_VARIABLES.filter((name) => !given.has(name.toUpperCase()));
  return { ...Object.fromEntries(missing.map((name) => [name, process.env[name]])), ...env };
}
