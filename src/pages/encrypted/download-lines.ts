import { shellWord } from "../curl-line.ts";
import { decryptingLine } from "./age-line.ts";

export interface DownloadLink {
  /** Without its fragment. */
  link: string;
  fragment: string;
  needsPassword: boolean;
  identity: string;
  name: string;
}

/** The two commands that do what the download page does. */
export function downloadLines(download: DownloadLink): { curl: string; get: string } {
  const { link, fragment, needsPassword, identity, name } = download;
  return {
    curl: decryptingLine(`curl ${needsPassword ? "-u USER " : ""}-f ${shellWord(link)}`, identity, name),
    get: `pipedrop get ${needsPassword ? "--user USER --ask-password " : ""}${shellWord(link + fragment)}`,
  };
}
