/** What gets copied with a link out of a sentence: closing brackets, quotes, punctuation, spaces, invisible marks. */
const STRAY_END = /[\p{Pe}\p{Pf}\p{Terminal_Punctuation}\p{Cf}\s>'"`*…]{1,8}$/u;

/** Decoded text without the stray characters at its end. */
export function withoutStrayEnd(text: string): string {
  return text.replace(STRAY_END, "");
}
