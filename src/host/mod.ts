/**
 * The shell side: a server for Node, Deno and Bun, and sources and sinks for files, folders, stdio and programs.
 *
 * @module
 */
export { archiveSource } from "../sources/archive-source.ts";
export { directorySink } from "../sinks/atomic-sink.ts";
export type { DirectoryOptions } from "../sinks/destination.ts";
export { directoryStore } from "../sinks/directory-store.ts";
export { type FileOptions, fileSink } from "../sinks/file-sink.ts";
export { fileSource } from "../sources/file-source.ts";
export { exec, type ExecOptions } from "../programs/exec.ts";
export { type ProgramOptions, programSink } from "../programs/program-sink.ts";
export { serve, type ServeOptions, type Server } from "../server/serve.ts";
export { type RelayedServer, serveThrough, type ServeThroughOptions } from "../relay/node/serve-through.ts";
export { type StdoutOptions, stdoutSink } from "../sinks/stdout-sink.ts";
export { stdinSource, type StreamSourceOptions } from "../sources/stream-source.ts";
