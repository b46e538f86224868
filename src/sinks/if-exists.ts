/**
 * What to do when a name is taken: number the new file, replace the old one, or refuse with 409. `update` replaces too,
 * but passes over a file whose size and time a manifest shows to be the same.
 */
export type IfExists = "rename" | "overwrite" | "update" | "fail";

/** Whether a file takes the place of another, and a folder merges into one. */
export function replaces(ifExists: IfExists): boolean {
  return ifExists === "overwrite" || ifExists === "update";
}
