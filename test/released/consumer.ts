// A program that uses every export of 13d3934, and every member of its types. It is compiled, and never run.
// What a user hands in is written out as a literal, which may hold no unknown member; what a user is handed is read.
import * as core from "pipedrop";
import * as edge from "pipedrop/cloudflare";
import * as host from "pipedrop/host";

declare const request: Request;
declare const stream: ReadableStream<Uint8Array>;
declare const writable: WritableStream<Uint8Array>;
/** Stands for each of a union's values at once. */
declare function any<T>(): T;

// pipedrop: gates

({ address: "", signal: request.signal }) satisfies core.Client;
const span: core.Span = { version: "", size: 0, start: 0, end: 0, delivered: true };
const outcome: core.Outcome = { whole: true, span, grace: 0, heard: Promise.resolve() };
const turn: core.Turn = {
  confirm: () => Promise.resolve(),
  leave: (_outcome?: core.Outcome) => any<boolean | Promise<boolean>>(),
  rest: (_ms: number, _onYield: () => void) => () => {},
};
const gate: core.Gate = {
  strict: true,
  crowded: true,
  spent: (_client: core.Client) => any<boolean | Promise<boolean>>(),
  enter: (_client: core.Client) => Promise.resolve(turn),
};
const gateOptions: core.GateOptions = { count: 1, strict: true, jobs: 1, queue: 1 };
const onceGate: core.OnceGate = core.once(gateOptions);
core.once() satisfies core.Gate;
onceGate.done satisfies Promise<void>;
(await onceGate.enter({ address: "" })).leave(outcome) satisfies boolean | Promise<boolean>;

// pipedrop: sources, sinks and stores

const source: core.Source = {
  name: "",
  type: "",
  size: 0,
  modified: new Date(),
  version: "",
  stream: (_range?: core.ByteRange) => any<typeof stream | Promise<typeof stream>>(),
  refresh: () => Promise.resolve(source),
  close: () => {},
};
source.stream({ start: 0, end: 0 });
({ name: "", stream: () => stream }) satisfies core.Source;

const upload: core.Upload = { name: "", type: "", size: 0, field: "", request };
({ name: "", type: "", request }) satisfies core.Upload;
const result: core.SinkResult = { name: "", path: "", reply: any<core.Source | Blob>() };
const sink: core.Sink = (_upload: core.Upload) => writable;
(() => Promise.resolve(writable)) satisfies core.Sink;
(() => ({ writable, result })) satisfies core.Sink;
(() => Promise.resolve({ writable, result: Promise.resolve(result) })) satisfies core.Sink;
sink.single = true;
sink(upload);

const record: core.ResumableRecord = {
  id: "",
  name: "",
  type: "",
  size: 0,
  metadata: "",
  batch: "",
  batchCount: 1,
  digest: "",
  expires: 0,
};
const stored: core.StoredUpload = { record, offset: 0, result };
const store: core.ResumableStore = {
  create: (_record: core.ResumableRecord, _request: Request) => Promise.resolve(),
  get: (_id: string) => Promise.resolve(any<core.StoredUpload | undefined>()),
  list: () => Promise.resolve([stored]),
  update: (_record: core.ResumableRecord) => Promise.resolve(),
  append: (_id: string, _offset: number) => Promise.resolve(writable),
  read: (_id: string) => Promise.resolve(stream),
  commit: (_id: string, _upload: core.Upload) => Promise.resolve(result),
  remove: (_id: string, _reason?: unknown) => Promise.resolve(),
};

// pipedrop: handlers

function onEvent(event: core.TransferEvent): void {
  if (event.event === "start") {
    [event.id, event.name, event.peer, event.size] satisfies [number, string, string, number | undefined];
  }
  if (event.event === "progress") [event.id, event.bytes] satisfies [number, number];
  if (event.event === "done") {
    [event.id, event.name, event.bytes] satisfies [number, string, number];
    [event.path, event.sha256] satisfies (string | undefined)[];
  }
  if (event.event === "failed") [event.id, event.code, event.message] satisfies [number, string, string];
}

const common: core.HandlerOptions = {
  gate,
  path: "",
  user: "",
  password: "",
  cors: any<string | string[]>(),
  publicUrl: "",
  allowBots: true,
  headers: any<Headers | Record<string, string> | [string, string][]>(),
  stallTimeout: 0,
  sha256: true,
  onEvent,
};
const sendOptions: core.SendOptions = { name: "", type: "", inline: true, grace: 0 };
const receiveOptions: core.ReceiveOptions = {
  maxSize: 0,
  maxFiles: 0,
  field: "",
  page: any<string | Uint8Array<ArrayBuffer>>(),
  resumable: store,
  expiry: 0,
};
const redirectOptions: core.RedirectOptions = { status: 303 };
const execOptions: host.ExecOptions = {
  cgi: any<boolean | "forgiving" | "strict">(),
  env: { NAME: "" },
  dir: "",
  type: "",
  maxSize: 0,
  stderr: any<"inherit" | "ignore" | number>(),
};
for (const options of [sendOptions, receiveOptions, redirectOptions, execOptions]) {
  options satisfies core.HandlerOptions;
  any<keyof typeof common>() satisfies keyof typeof options;
}

const handlers: core.Handler[] = [
  core.send(any<core.Source | Blob>()),
  core.send(source, sendOptions),
  core.receive(sink),
  core.receive(sink, receiveOptions),
  core.redirect(any<string | URL>()),
  core.redirect("", redirectOptions),
  host.exec([""]),
  host.exec([""], execOptions),
  (_request: Request) => Promise.resolve(new Response()),
];
for (const handler of handlers) handler(request) satisfies Promise<Response>;

// pipedrop: forms and errors

const limits: core.MultipartLimits = { maxHeaderSize: 0, maxTextSize: 0 };
core.parts(request) satisfies AsyncGenerator<core.Part, void, undefined>;
for await (const part of core.parts(request, limits)) {
  [part.name, part.filename, part.type] satisfies (string | undefined)[];
  part.headers satisfies ReadonlyMap<string, string>;
  part.body satisfies ReadableStream<Uint8Array>;
}

const error: core.TransferError = new core.TransferError(400, "", "", { cause: 0, headers: { name: "" } });
new core.TransferError(400, "", "") satisfies Error;
error satisfies { name: "TransferError"; status: number; code: string; headers: Record<string, string> };

// pipedrop/host

const ifExists = any<"rename" | "overwrite" | "fail">();
const output = any<"inherit" | "ignore" | number>();
const onLost = (_error: core.TransferError) => {};
const directoryOptions: host.DirectoryOptions = { ifExists, echo: true, windowsNames: true };
const fileOptions: host.FileOptions = { ifExists, echo: true, onLost };
const stdoutOptions: host.StdoutOptions = { forgiving: true, onLost };
const streamOptions: host.StreamSourceOptions = { name: "", waitEof: true, spool: true, onLost };
const programOptions: host.ProgramOptions = {
  reply: any<boolean | "buffer" | "stream">(),
  type: "",
  args: (_upload: core.Upload) => [""],
  stdout: output,
  stderr: output,
};

[
  host.directorySink(""),
  host.directorySink("", directoryOptions),
  host.fileSink(""),
  host.fileSink("", fileOptions),
  host.stdoutSink(),
  host.stdoutSink(stdoutOptions),
  host.programSink([""]),
  host.programSink([""], programOptions),
] satisfies core.Sink[];

[
  host.fileSource(""),
  host.fileSource("", streamOptions),
  host.stdinSource(),
  host.stdinSource(streamOptions),
  host.archiveSource(any<string | string[]>()),
  host.archiveSource("", {
    format: any<"zip" | "tar" | "tar.gz">(),
    name: "",
    onSkip: (_path: string, _reason: string) => {},
    bareContents: true,
  }),
] satisfies Promise<core.Source>[];

host.directoryStore("") satisfies core.ResumableStore;
host.directoryStore("", directoryOptions).discard() satisfies Promise<void>;

const serveOptions: host.ServeOptions = {
  host: "",
  port: 0,
  unix: "",
  fd: 0,
  inetd: true,
  tls: { cert: "", key: "" },
  onConnection: (peer) => peer && [peer.address, peer.port] satisfies [string, number],
  onError: (_error: unknown) => {},
};
const server: host.Server = await host.serve((_request: Request) => any<Response | Promise<Response>>(), serveOptions);
host.serve(core.send(source));
[server.host, server.port] satisfies [string | undefined, number | undefined];
[server.closed, server.close(), server.close({ force: true })] satisfies Promise<void>[];

// pipedrop/cloudflare

const head = { size: 0, etag: "", uploaded: new Date(), httpMetadata: { contentType: "" }, customMetadata: { a: "" } };
const multipart = {
  uploadId: "",
  uploadPart: (partNumber: number, _bytes: Uint8Array) => Promise.resolve({ partNumber, etag: "" }),
  complete: (_parts: { partNumber: number; etag: string }[]) => Promise.resolve(),
  abort: () => Promise.resolve(),
};
const bucket: edge.Bucket = {
  head: (_key: string) => Promise.resolve(any<typeof head | null>()),
  get: (_key: string) => Promise.resolve({ ...head, body: stream }),
  put: (_key: string, _bytes: Uint8Array) => Promise.resolve(any<typeof head | null>()),
  delete: (_key: string) => Promise.resolve(),
  createMultipartUpload: (_key: string) => Promise.resolve(multipart),
  resumeMultipartUpload: (_key: string, _uploadId: string) => multipart,
};
const namespace: edge.ObjectNamespace = {
  getByName: (_name: string) => ({ fetch: (_url: string, _init?: object) => Promise.resolve(new Response()) }),
};
const state: edge.ObjectState = {
  storage: {
    kv: { get: (_key: string) => 0, put: (_key: string, _value: unknown) => {}, delete: (_key: string) => true },
    setAlarm: (_time: number) => Promise.resolve(),
    deleteAlarm: () => Promise.resolve(),
    deleteAll: () => Promise.resolve(),
  },
};
const context: edge.RequestContext = { waitUntil: (_promise: Promise<unknown>) => {} };

function onStored(file: edge.StoredFile) {
  file satisfies { key: string; name: string; type: string; size: number; request: Request };
  return any<core.SinkResult | void | Promise<core.SinkResult | void>>();
}

const r2Options: edge.R2Options = { prefix: "", ifExists, onStored };
const r2SinkOptions: edge.R2SinkOptions = { prefix: "", ifExists, onStored, context };
const durableOptions: edge.DurableGateOptions = { count: 1, strict: true, jobs: 1, queue: 1, lease: 0 };
[edge.r2Sink(bucket), edge.r2Sink(bucket, r2SinkOptions)] satisfies core.Sink[];
edge.r2Source(bucket, "") satisfies Promise<core.Source>;
[edge.r2Store(namespace), edge.r2Store(namespace, r2Options)] satisfies core.ResumableStore[];
[edge.durableGate(namespace, ""), edge.durableGate(namespace, "", durableOptions)] satisfies core.Gate[];

class Link extends edge.GateObject {
  protected override onSpent(): void {}
}
new Link(state).fetch(request) satisfies Response | Promise<Response>;
new edge.UploadObject(state, bucket).fetch(request) satisfies Promise<Response>;
new edge.UploadObject(state, bucket).alarm() satisfies Promise<void>;
