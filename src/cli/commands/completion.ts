// The scripts list every candidate themselves, so that Tab starts no process and file names are left to the shell.
import { type Command, defineStrictCommand } from "../define-command.ts";
import { aliasesOf, type Flag, HELP, spellingsOf, UsageError } from "../flags.ts";
import { write } from "../output/stdio.ts";
import { choice } from "../values.ts";

/** What a shell offers for one word: paths, network interfaces, one of some words, or nothing. */
type Candidates = Command["operands"] | "interfaces";

const SHELLS = ["bash", "zsh", "fish"] as const;
const SCRIPTS = { bash: bashScript, zsh: zshScript, fish: fishScript };

/** Makes the command. `loadCommands` is passed in, since the list of commands includes this one. */
export function completionCommand(loadCommands: () => Promise<Command[]>): Command {
  return defineStrictCommand({
    meta: { name: "completion", description: "Print a completion script for bash, zsh or fish" },
    usage: ["pipedrop completion bash|zsh|fish"],
    examples: [
      ['eval "$(pipedrop completion bash)"', "in ~/.bashrc"],
      ['eval "$(pipedrop completion zsh)"', "in ~/.zshrc, after compinit"],
      ["pipedrop completion fish | source", "in ~/.config/fish/config.fish"],
    ],
    groups: { Output: { help: HELP } },
    operands: [...SHELLS],

    async run({ operands, rest = [] }) {
      const words = [...operands, ...rest];
      if (words.length !== 1) throw new UsageError(`Name one shell: ${SHELLS.join(", ")}`);
      const shell = choice("Completion", words[0], SHELLS)!;
      write("stdout", SCRIPTS[shell](await loadCommands()));
      return 0;
    },
  });
}

function valuesOf(flag: Flag): Candidates {
  if (flag.type === "enum") return flag.options;
  if (flag.type === "string" && flag.completes) return flag.completes;
  if (flag.valueHint === "FILE" || flag.valueHint === "PATH") return "files";
  if (flag.valueHint === "DIR") return "folders";
  return undefined;
}

function namesOf(commands: Command[]): string {
  return commands.map(({ meta }) => meta.name).join(" ");
}

/** Quotes text alike for all three shells. It must hold no backslash, which fish would read as an escape. */
function quote(text: string): string {
  return `'${text.replaceAll("'", "'\\''")}'`;
}

function bashScript(commands: Command[]): string {
  return `# bash completion for pipedrop

# Each of these offers candidates for $word. bash 3 has no compopt, and offers files where nothing else fits.
_pipedrop_nothing() { compopt +o default 2>/dev/null; }
_pipedrop_words() { _pipedrop_nothing; COMPREPLY=($(compgen -W "$1" -- "$word")); }
_pipedrop_folders() { compopt +o default -o dirnames 2>/dev/null; }
_pipedrop_files() { COMPREPLY=(); }
_pipedrop_interfaces() { _pipedrop_words "$(command ls /sys/class/net 2>/dev/null || ifconfig -l 2>/dev/null)"; }
_pipedrop_program() { [[ $previous != -- || $word == */* ]] || COMPREPLY=($(compgen -c -- "$word")); }

# Where no command fits, bash offers files by itself.
_pipedrop_command_or_path() {
  local path
  COMPREPLY=($(compgen -W "$1" -- "$word"))
  [[ $word && $COMPREPLY ]] || return
  while IFS= read -r path; do
    COMPREPLY+=("$path")
    compopt -o filenames 2>/dev/null
  done < <(compgen -f -- "$word")
}

_pipedrop() {
  local word=$2 previous=\${COMP_WORDS[COMP_CWORD-1]} command=\${COMP_WORDS[1]} after_dashes= i
  COMPREPLY=()
  # bash splits --flag=value into three words.
  [[ $previous == = ]] && previous=\${COMP_WORDS[COMP_CWORD-2]}
  for ((i = 2; i < COMP_CWORD; i++)); do
    [[ \${COMP_WORDS[i]} == -- ]] && after_dashes=1
  done

  if ((COMP_CWORD == 1)); then
    if [[ $word == -* ]]; then
      _pipedrop_words '--help --version'
    else
      _pipedrop_command_or_path '${namesOf(commands)}'
    fi
    return
  fi
  # Any other first word is a path to send.
  [[ ' help ${namesOf(commands)} ' == *" $command "* ]] || command=send
  case $command in
    help) _pipedrop_words '${namesOf(commands)}' ;;
${commands.map(bashCase).join("\n")}
  esac
}

complete -o default -F _pipedrop pipedrop
`;
}

function bashCase({ meta, args, operands, takesProgram }: Command): string {
  const flags = Object.entries(args);
  const longFlags = flags.map(([name]) => `--${name}`);
  const valueCases = flags
    .filter(([, flag]) => flag.type !== "boolean")
    .map(([name, flag]) => `        ${spellingsOf(name, flag).join("|")}) ${bashAction(valuesOf(flag))}; return ;;\n`);
  return `    ${meta.name})
      if [[ $after_dashes ]]; then
        ${takesProgram ? "_pipedrop_program" : bashAction(operands)}
        return
      fi
      case $previous in
${valueCases.join("")}      esac
      if [[ $word == -* ]]; then
        ${bashAction(longFlags)}
      else
        ${bashAction(operands)}
      fi
      ;;`;
}

function bashAction(candidates: Candidates): string {
  if (Array.isArray(candidates)) return `_pipedrop_words ${quote(candidates.join(" "))}`;
  return `_pipedrop_${candidates ?? "nothing"}`;
}

function zshScript(commands: Command[]): string {
  const described = commands.map(({ meta }) => quote(`${meta.name}:${meta.description}`));
  return `#compdef pipedrop

# Completes what follows -- as a command line of its own.
_pipedrop_program() {
  shift $dashes words
  (( CURRENT -= dashes ))
  _normal
}

_pipedrop() {
  local -a subcommands=(
    ${described.join("\n    ")}
  )
  if (( CURRENT == 2 )) && [[ $PREFIX == -* ]]; then
    compadd -- --help --version
    return
  fi
  if (( CURRENT == 2 )) || [[ $words[2] == help ]]; then
    local result=1
    _describe command subcommands && result=0
    (( CURRENT == 2 )) && [[ -n $PREFIX ]] && _files && result=0
    return result
  fi

  if [[ ' ${namesOf(commands)} ' == *" $words[2] "* ]]; then
    shift words
    (( CURRENT-- ))
  else
    # Any other first word is a path to send.
    words[1]=send
  fi
  local dashes=\${words[(i)--]}
  case $words[1] in
${commands.map(zshCase).join("\n")}
  esac
}

# From a file in $fpath, this is the first call; otherwise it is being sourced.
if [[ $funcstack[1] == _pipedrop ]]; then
  _pipedrop "$@"
else
  compdef _pipedrop pipedrop
fi
`;
}

function zshCase({ meta, args, operands, takesProgram }: Command): string {
  const specs = Object.entries(args).flatMap(([name, flag]) => zshSpecs(name, flag));
  if (operands) specs.push(`*:operand:${zshAction(operands)}`);
  const lines = [`    ${meta.name})`];
  if (takesProgram) lines.push("      if (( dashes < CURRENT )); then _pipedrop_program; return; fi");
  lines.push(["      _arguments -s -S :", ...specs.map(quote)].join(" \\\n        "), "      ;;");
  return lines.join("\n");
}

/** What `_arguments` is told of a flag, once for each spelling. */
function zshSpecs(name: string, flag: Flag): string[] {
  const spellings = spellingsOf(name, flag);
  const repetition = flag.repeatable ? "*" : `(${spellings.join(" ")})`;
  const escape = (text: string) => text.replace(/[[\]:]/g, "\\$&");
  const description = `[${escape(flag.description)}]`;
  return spellings.map((spelling) => {
    if (flag.type === "boolean") return repetition + spelling + description;
    const attachment = spelling.startsWith("--") ? "=" : "+";
    return `${repetition}${spelling}${attachment}${description}:${escape(flag.valueHint)}:${zshAction(valuesOf(flag))}`;
  });
}

function zshAction(candidates: Candidates): string {
  if (candidates === "files") return "_files";
  if (candidates === "folders") return "_files -/";
  if (candidates === "interfaces") return "_net_interfaces";
  if (candidates === undefined) return " ";
  return `(${candidates.join(" ")})`;
}

function fishScript(commands: Command[]): string {
  return `# fish completion for pipedrop

function __pipedrop_wants_command
    set -l words (commandline -opc)
    test (count $words) -eq 1; or test "$words[2..-1]" = help
end

function __pipedrop_wants_path
    set -l words (commandline -opc)
    set -l typed (commandline -ct)
    test (count $words) -eq 1; and test -n "$typed"
end

function __pipedrop_command_is
    set -l words (commandline -opc)
    set -q words[2]; or return
    # Any other first word is a path to send.
    contains -- $words[2] help ${namesOf(commands)}; or set words[2] send
    test "$words[2]" = $argv[1]
end

function __pipedrop_after_dashes
    contains -- -- (commandline -opc)
end

# Completes what follows -- as a command line of its own.
function __pipedrop_program
    set -l words (commandline -opc)
    set -e words[1..(contains -i -- -- $words)]
    set -l line (string escape -- $words) (commandline -ct)
    complete -C "$line"
end

complete -c pipedrop -e
complete -c pipedrop -f
complete -c pipedrop -n __pipedrop_wants_path -F
complete -c pipedrop -n __pipedrop_wants_command -l help -d 'Show the help'
complete -c pipedrop -n __pipedrop_wants_command -l version -d 'Show the version'

${commands.map(fishRules).join("\n\n")}
`;
}

function fishRules({ meta, args, operands, takesProgram }: Command): string {
  const rule = (condition: string, options: string) => `complete -c pipedrop -n ${quote(condition)} ${options}`;
  const isCommand = `__pipedrop_command_is ${meta.name}`;
  const beforeDashes = `${isCommand}; and not __pipedrop_after_dashes`;
  const rules = [rule("__pipedrop_wants_command", `-a ${meta.name} -d ${quote(meta.description)}`)];
  if (operands) rules.push(rule(takesProgram ? beforeDashes : isCommand, fishAction(operands)));
  if (takesProgram) rules.push(rule(`${isCommand}; and __pipedrop_after_dashes`, "-a '(__pipedrop_program)'"));
  for (const [name, flag] of Object.entries(args)) rules.push(rule(beforeDashes, fishFlag(name, flag)));
  return rules.join("\n");
}

function fishFlag(name: string, flag: Flag): string {
  const { short, long } = aliasesOf(flag);
  const options = [name, ...long].map((word) => `-l ${word}`);
  if (short) options.push(`-s ${short}`);
  if (flag.type !== "boolean") options.push("-r", fishAction(valuesOf(flag)));
  options.push(`-d ${quote(flag.description)}`);
  return options.join(" ");
}

function fishAction(candidates: Candidates): string {
  if (candidates === "files") return "-F";
  if (candidates === "folders") return "-f -a '(__fish_complete_directories)'";
  if (candidates === "interfaces") return "-f -a '(__fish_print_interfaces)'";
  if (candidates === undefined) return "-f";
  return `-f -a ${quote(candidates.join(" "))}`;
}
