/** The shared credentials and config files of Amazon's tools. */
import { join } from "node:path";
import { codeOf } from "../../system/io/system-error.ts";
import { optionalVariable } from "../../system/runtime/deno.ts";
import { onWindows } from "../../system/runtime/windows.ts";
import { fileText } from "../values.ts";

/** Values by name. One that is indented below `s3 =` has a name such as `s3.addressing_style`. */
export type Settings = Map<string, string>;

/** What both files say of a profile, with the section of services that it names. Nothing where neither has it. */
export function readProfile(name: string): { settings: Settings; services?: Settings } | undefined {
  const config = readSections("AWS_CONFIG_FILE", "config");
  const configured = config.get(`profile ${name}`) ?? (name === "default" ? config.get(name) : undefined);
  const credentials = readSections("AWS_SHARED_CREDENTIALS_FILE", "credentials").get(name);
  if (!configured && !credentials) return undefined;
  // A token belongs to the key beside it.
  if (credentials?.has("aws_access_key_id")) configured?.delete("aws_session_token");
  const settings = new Map([...configured ?? [], ...credentials ?? []]);
  return { settings, services: config.get(`services ${settings.get("services")}`) };
}

/** Only a missing file is ignored: an unreadable one may name the endpoint, without which uploads go to Amazon. */
function readSections(variable: string, name: string): Map<string, Settings> {
  const home = optionalVariable(onWindows ? "USERPROFILE" : "HOME");
  const given = optionalVariable(variable)?.replace(/^~(?=[\\/])/, () => home ?? "~");
  const path = given || (home && join(home, ".aws", name));
  try {
    return parse(path ? fileText(path) : "");
  } catch (error) {
    if (["ENOENT", "ENOTDIR"].includes(codeOf((error as Error).cause))) return new Map();
    throw error;
  }
}

function parse(text: string): Map<string, Settings> {
  const sections = new Map<string, Settings>();
  let section: Settings | undefined;
  /** The last setting without a value, to which those belong that are indented further. */
  let parent: { name: string; indent: number } | undefined;
  for (const whole of text.split(/\r\n?|\n/)) {
    const line = whole.replace(/(^|\s)[#;].*/, "");
    const title = line.match(/^\s*\[(.*)\]/)?.[1];
    if (title !== undefined) {
      const name = title.replaceAll('"', "").trim().replace(/\s+/g, " ");
      section = sections.get(name) ?? new Map();
      sections.set(name, section);
      parent = undefined;
      continue;
    }
    const [, spaces, key, value] = line.match(/^(\s*)([\w.-]+)\s*=(.*)/) ?? [];
    if (key === undefined) continue;
    const [indent, name] = [spaces!.length, key.toLowerCase()];
    if (parent && indent <= parent.indent) parent = undefined;
    const unquoted = value!.trim().replace(/^(["'])(.*)\1$/, "$2");
    if (unquoted) section?.set(parent ? `${parent.name}.${name}` : name, unquoted);
    else parent ??= { name, indent };
  }
  return sections;
}
