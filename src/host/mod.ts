/**
 * The shell side: a server for Node, Deno and Bun, and sources and sinks for files, folders, stdio and programs.
 *
 * @module
 */
export { archiveSource } from "./archive/archive-source.ts";
export { directorySink } from "./files/atomic-sink.ts";
export type { DirectoryOptions } from "./files/destination.ts";
export { directoryStore } from "./files/directory-store.ts";
export { type FileOptions, fileSink } from "./files/file-sink.ts";
export { fileSource } from "./files/file-source.ts";
export { exec, type ExecOptions } from "./programs/exec.ts";
export { type ProgramOptions, programSink } from "./programs/program-sink.ts";
export { serve, type ServeOptions, type Server } from "./server/serve.ts";
export { type StdoutOptions, stdoutSink } from "./stdout-sink.ts";
export { stdinSource, type StreamSourceOptions } from "./stream-source.ts";
