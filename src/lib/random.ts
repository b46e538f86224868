/** No capitals, and none of the characters that are mistaken for each other: 0, 1, i, l, o. */
const EASY = "23456789abcdefghjkmnpqrstuvwxyz";
/** 64 bits. */
const PATH_LENGTH = 13;
const CONFIRMS = "e2e";

/** A uniformly random member of a list of at most 256. */
export function pick<T>(items: ArrayLike<T>): T {
  // Bytes from here on would favour the first members.
  const limit = 256 - 256 % items.length;
  while (true) {
    const byte = crypto.getRandomValues(new Uint8Array(1))[0]!;
    if (byte < limit) return items[byte % items.length]!;
  }
}

/** Random characters that are easy to read out and type; each carries 4.95 bits. */
export function easyText(length: number): string {
  return Array.from({ length }, () => pick(EASY)).join("");
}

/** A link's secret path. That of an encrypted link says that its server confirms transfers. */
export function secretPath(isEncrypted = false): string {
  return `/${easyText(PATH_LENGTH)}${isEncrypted ? CONFIRMS : ""}/`;
}

/** Whether an encrypted link promises by its form that its server confirms. No relay can take that off the link. */
export function promisesToConfirm({ pathname }: { pathname: string }): boolean {
  return new RegExp(`/[${EASY}]{${PATH_LENGTH}}${CONFIRMS}(/|$)`, "i").test(pathname);
}
