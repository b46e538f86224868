import { type Capabilities, defineCapabilities } from "../lib/capabilities.ts";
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

/** Makes the routes of a source that is more than a file. They stand before the usual ones, and behind the guards. */
export type Presenter = (link: PlainLink) => Promise<Middleware>;

/** An edge bundle has no source that declares any of these, and so carries none of their code. */
export interface SourceCapabilities {
  presenter?: Presenter;
  /** For an encrypted link, which runs no presenter: whether it is a short text, as far as is known by now. */
  isText?(): boolean;
  /** The same for a folder. */
  folder?: {
    /** The names at its top. */
    names: string[];
    /** The same entries as a tar, for an archive that is offered under some name; nothing where it is a tar already. */
    tar(name: string): Promise<Source | undefined>;
  };
  /** For a source that encrypts another. */
  original?: Original;
}

export const sourceCapabilities: Capabilities<Source, SourceCapabilities> = defineCapabilities();
