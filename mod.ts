/**
 * Fetch API handlers that send a file, take uploads or redirect, over a link that can be spent.
 * Nothing here needs a particular runtime.
 *
 * @module
 */
export type { Client, Gate, Outcome, Span, Turn } from "./src/gate/gate.ts";
export type { GateOptions } from "./src/gate/local-gate.ts";
export { once, type OnceGate } from "./src/gate/once.ts";
export type { Handler, HandlerOptions } from "./src/transfer/exchange.ts";
export { receive, type ReceiveOptions } from "./src/app/receive.ts";
export { redirect, type RedirectOptions } from "./src/app/redirect.ts";
export type { ResumableRecord, ResumableStore, StoredUpload } from "./src/tus/store.ts";
export { send, type SendOptions } from "./src/app/send.ts";
export type { Sink, SinkResult, Upload } from "./src/transfer/sink.ts";
export type { ByteRange, Source } from "./src/transfer/source.ts";
export type { TransferEvent } from "./src/transfer/events.ts";
export type { MultipartLimits } from "./src/http/multipart.ts";
export { type Part, parts } from "./src/http/parts.ts";
export { TransferError } from "./src/lib/transfer-error.ts";
