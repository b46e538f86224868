import type { FilesRequest } from "../http/download-steps.ts";
import { type Capabilities, defineCapabilities } from "../lib/capabilities.ts";
import type { Chunks } from "../lib/chunks.ts";
import type { Landing } from "../pages/download-page.ts";
import type { Download, DownloadOptions, Original } from "../transfer/download.ts";
import type { Exchange } from "../transfer/exchange.ts";
import type { Source } from "../transfer/source.ts";
import type { Middleware } from "./context.ts";
import type { Visitor } from "./visitor.ts";

/** What `send` does with any source, for a presenter to build on. */
export interface PlainLink {
  download: Download;
  options: DownloadOptions;
  /** Whether a decoded path below the link is the download's. */
  isDownloadPath(path: string): boolean;
  isForTheFile(exchange: Exchange): boolean;
  getsLandingPage(visitor: Visitor, exchange: Exchange): boolean;
  landingFor(exchange: Exchange): Landing;
}

/** Makes the extra routes of a source such as an archive. They run after the guards and before the usual routes. */
export type Presenter = (link: PlainLink) => Promise<Middleware>;

/** A source brings the code for these itself, so an edge build, which has no such source, includes none of it. */
export interface SourceCapabilities {
  presenter?: Presenter;
  /** For an encrypted link, which runs no presenter: whether it is a short text, as far as is known by now. */
  isText?(): boolean;
  /** For an encrypted link too: set if the source is a folder. */
  folder?: FolderCapabilities;
  /** A file's permission bits. */
  mode?: number;
  /** For a source that encrypts another: that source, and the age file's header and nonce. */
  original?: Original;
  prefix?: Uint8Array;
}

export interface FolderCapabilities {
  /** The names at its top. */
  names: string[];
  /** The same entries as a tar, for an archive that is offered under some name; nothing where it is a tar already. */
  tar(name: string): Promise<Source | undefined>;
  /** The paths that the latest scan could not read. */
  unreadable(): string[];
  /** Scans it again. Nothing where it is too large for a manifest. */
  list(): Promise<FolderListing | undefined>;
  /** The listing whose manifest named this scan, if it is among the latest. */
  listed(scan: string): FolderListing | undefined;
}

/** One scan of a folder, for `get`. */
export interface FolderListing {
  manifest(head: { name: string; nonce?: string }): Chunks;
  files(request: FilesRequest): Chunks;
}

export const sourceCapabilities: Capabilities<Source, SourceCapabilities> = defineCapabilities();
