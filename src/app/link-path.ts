import { decodePath, percentBytes } from "../http/header-value.ts";
import { linkPath } from "../http/request.ts";
import { sameSecret } from "../lib/same-secret.ts";
import { withoutStrayEnd } from "../lib/stray-text.ts";

/** Which paths are a link's. */
export interface LinkPathOptions {
  path?: string;
  /** Match the path in any case. For a generated path, which has only lower-case letters and digits. */
  anyCase?: boolean;
}

/**
 * Makes the function that returns a URL's path below the link, or nothing for a URL outside it. A URL that is the link
 * plus trailing punctuation from a sentence is corrected in place.
 */
export function linkMatcher({ path, anyCase }: LinkPathOptions): (url: URL) => string | undefined {
  const prefix = path === undefined ? undefined : linkPath(path).split("/").slice(0, -1);

  function below(pathname: string): string | undefined {
    const segments = pathname.split("/");
    // With no configured prefix, only the last segment is ours, or the last two for a tus upload.
    if (!prefix) return segments.slice(segments.at(-2) === ".tus" ? -2 : -1).join("/");
    const asked = percentBytes(segments.slice(0, prefix.length).join("/"));
    if (!sameSecret(anyCase ? asked.toLowerCase() : asked, percentBytes(prefix.join("/")))) return undefined;
    return segments.slice(prefix.length).join("/");
  }

  return (url) => {
    const found = below(url.pathname);
    if (found === "") return found;
    const tidied = withoutStrays(url.pathname);
    if (tidied === undefined || below(tidied) !== "") return found;
    url.pathname = tidied;
    return "";
  };
}

/** The path without stray characters at its end; nothing if it has none. */
function withoutStrays(pathname: string): string | undefined {
  const lastStart = pathname.lastIndexOf("/") + 1;
  const last = decodePath(pathname.slice(lastStart));
  const tidied = withoutStrayEnd(last);
  return tidied === last ? undefined : pathname.slice(0, lastStart) + encodeURIComponent(tidied);
}
