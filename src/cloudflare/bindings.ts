/** The members of the Workers runtime that are used here, so that no type package is needed. */
import type { ObjectBucket, ObjectHead, PutOptions } from "../objects/service.ts";

/** An R2 bucket binding. */
export interface Bucket extends ObjectBucket {
  get(
    key: string,
    options?: { range?: { offset: number; length: number }; onlyIf?: { etagMatches: string } },
  ): Promise<(ObjectHead & { readonly body?: unknown }) | null>;
  put(key: string, bytes: Uint8Array, options?: PutOptions): Promise<ObjectHead | null>;
  /** Without it, a folder whose name is taken is merged. */
  list?(options: { prefix: string; limit: number }): Promise<{ objects: unknown[]; truncated: boolean }>;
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
