/** The shared credentials and config files of Amazon's tools. */
import { join } from "node:path";
import { codeOf } from "../../system/io/system-error.ts";
import { optionalVariable } from "../../system/runtime/deno.ts";
import { onWindows } from "../../system/runtime/windows.ts";
import { fileText } from "../values.ts";
import { overlay, parseIni, type Settings, unquote } from "./ini.ts";

/** What the two files say of a profile. */
export interface Profile {
  /** Whether either file has it. */
  exists: boolean;
  settings: Settings;
  /** The settings of the first file that has an access key. A secret and a token belong to the key beside them. */
  keys?: Settings;
  /** The section that its `services` names, if there is one. */
  services?: Settings;
  /** Why the files may have been meant to name an endpoint, whatever `settings` says. */
  doubt?: string;
}

export function readProfile(name: string): Profile {
  const config = readSections("AWS_CONFIG_FILE", "config");
  const credentials = readSections("AWS_SHARED_CREDENTIALS_FILE", "credentials")?.get(name);
  const find = (kind: string, name?: string) =>
    [...config ?? []].findLast(([title]) => isTitle(title, kind, name))?.[1];
  const configured = find("profile", name);
  const settings = overlay(configured, credentials);
  const profile: Profile = {
    exists: Boolean(configured ?? credentials),
    settings,
    keys: [credentials, configured].find((section) => section?.get("aws_access_key_id")),
    services: find("services", settings.get("services")),
  };
  if (!config && optionalVariable("AWS_CONFIG_FILE")?.trim()) profile.doubt = "AWS_CONFIG_FILE names no file";
  for (const [title, section] of config ?? []) {
    const isMeant = title.toLowerCase().replace(/^profile\s*/, "") === name.toLowerCase();
    if (!isMeant || section === configured || !/endpoint_url|services/.test([...section.keys()].join())) continue;
    profile.doubt = `the config file's [${title}] is not read; put its settings in one section, [profile ${name}]`;
  }
  return profile;
}

function isTitle(title: string, kind: string, name?: string): boolean {
  const [, first, second] = (title === "default" ? "profile default" : title).match(/^(\S+)\s+(.*)/) ?? [];
  return first === kind && unquote(second!) === name;
}

/** Nothing for a missing file. An unreadable one is an error, since it may name the endpoint. */
function readSections(variable: string, name: string): Map<string, Settings> | undefined {
  const given = optionalVariable(variable)?.trim();
  const path = given ? expandPath(given) : home() && join(home()!, ".aws", name);
  try {
    return path ? parseIni(fileText(path), path) : undefined;
  } catch (error) {
    if (["ENOENT", "ENOTDIR"].includes(codeOf((error as Error).cause))) return undefined;
    throw error;
  }
}

/** Expands `$NAME`, `${NAME}` and a leading `~`. */
export function expandPath(path: string): string {
  return path
    .replace(/\$(?:(\w+)|\{(\w+)\})/g, (whole, bare, braced) => optionalVariable(bare ?? braced) ?? whole)
    .replace(/^~(?=[\\/])/, () => home() ?? "~");
}

function home(): string | undefined {
  return optionalVariable(onWindows ? "USERPROFILE" : "HOME");
}
