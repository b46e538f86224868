/** A path as it stands in a link: encoded, with a slash at each end. */
export function linkPath(path: string): string {
  const url = new URL("http://host");
  url.pathname = `/${path}/`.replace(/\/+/g, "/");
  return url.pathname;
}
