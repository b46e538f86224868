/** The members of the Workers runtime that are used here, so that no type package is needed. */

/** What R2 says of an object. */
export interface ObjectHead {
  readonly size: number;
  readonly etag: string;
  readonly uploaded: Date;
  readonly httpMetadata?: { contentType?: string };
  readonly customMetadata?: Record<string, string>;
}

/** What is stored beside an object's bytes. */
export interface ObjectMetadata {
  httpMetadata?: { contentType?: string };
  customMetadata?: Record<string, string>;
}

/** One part of a multipart upload. */
export interface UploadedPart {
  partNumber: number;
  etag: string;
}

/** An R2 multipart upload. */
export interface Multipart {
  readonly uploadId: string;
  uploadPart(partNumber: number, bytes: Uint8Array): Promise<UploadedPart>;
  complete(parts: UploadedPart[]): Promise<unknown>;
  abort(): Promise<void>;
}

/** An R2 bucket binding. */
export interface Bucket {
  head(key: string): Promise<ObjectHead | null>;
  get(
    key: string,
    options?: { range?: { offset: number; length: number }; onlyIf?: { etagMatches: string } },
  ): Promise<(ObjectHead & { readonly body?: unknown }) | null>;
  put(
    key: string,
    bytes: Uint8Array,
    options?: ObjectMetadata & { onlyIf?: { etagDoesNotMatch?: string; etagMatches?: string } },
  ): Promise<ObjectHead | null>;
  delete(key: string): Promise<void>;
  createMultipartUpload(key: string, options?: ObjectMetadata): Promise<Multipart>;
  resumeMultipartUpload(key: string, uploadId: string): Multipart;
}

/** A Durable Object namespace binding. */
export interface ObjectNamespace {
  getByName(name: string): { fetch(url: string, init?: object): Promise<unknown> };
}

/** The first argument of a Durable Object's constructor. Its class must be SQLite-backed. */
export interface ObjectState {
  readonly storage: {
    readonly kv: { get(key: string): unknown; put(key: string, value: unknown): void; delete(key: string): unknown };
    setAlarm(time: number): Promise<void>;
    deleteAlarm(): Promise<void>;
    deleteAll(): Promise<void>;
  };
}

/** A WebSocket that stays open while its Durable Object is out of memory. */
export interface HibernatingSocket {
  send(message: Uint8Array | string): void;
  close(code: number, reason: string): void;
  serializeAttachment(value: unknown): void;
  deserializeAttachment(): unknown;
}

/** The state of a Durable Object that has such sockets. */
export interface HibernatingState extends ObjectState {
  acceptWebSocket(socket: HibernatingSocket): void;
  getWebSockets(): HibernatingSocket[];
  setWebSocketAutoResponse(pair: object): void;
}

/** The third argument of a Worker's `fetch`. */
export interface RequestContext {
  waitUntil(promise: Promise<unknown>): void;
}

/** One end of a WebSocket inside workerd. */
export interface Socket extends WebSocket {
  accept(): void;
}

/** The globals that only workerd has. */
export const workerd = globalThis as unknown as {
  WebSocketPair: new () => { 0: Socket; 1: Socket & HibernatingSocket };
  WebSocketRequestResponsePair: new (request: string, response: string) => object;
  FixedLengthStream: new (length: number) => TransformStream<Uint8Array, Uint8Array>;
  IdentityTransformStream: new () => TransformStream<Uint8Array, Uint8Array>;
};
