/** How browsers and media players treat inline content. */

/** Browsers, Safari's player, VLC and mpv. Tools that call themselves Mozilla, such as PowerShell, name no engine. */
const VIEWER = /gecko|applecoremedia|libvlc|libmpv/i;
/** Media types that are handed to a player or PDF viewer, which fetches them in parts. */
const PLAYED = /^((audio|video)\/|application\/(pdf|ogg)\s*(;|$))/i;
/** A type, the browsers that would download it, and a type of the same container under which they play it. */
const SUBSTITUTES: [type: RegExp, agent: RegExp, substitute: string][] = [
  [/^video\/quicktime/i, /Chrome\//, "video/mp4"],
  [/^video\/3gpp/i, /Chrome\/|Firefox\//, "video/mp4"],
  [/^audio\/opus/i, /Chrome\/|Firefox\//, "audio/ogg"],
  [/^audio\/x-flac/i, /Chrome\//, "audio/flac"],
];

const agentOf = (request: Request) => request.headers.get("user-agent") ?? "";

export function isPlayed(type: string): boolean {
  return PLAYED.test(type);
}

/**
 * Whether a person is looking at content that their browser or player must fetch again to seek, save or reload. Text
 * is left out: it may be a secret, and can be copied from the window.
 */
export function isViewed(request: Request, type: string): boolean {
  return (isPlayed(type) || /^image\//i.test(type)) && VIEWER.test(agentOf(request));
}

/** The type under which a request's browser plays content of this type. */
export function playableType(request: Request, type: string): string {
  return SUBSTITUTES.find(([known, agent]) => known.test(type) && agent.test(agentOf(request)))?.[2] ?? type;
}
