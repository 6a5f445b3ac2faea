// What a browser and Node do differently.

import type { ConnectOptions } from "./types.js";

export type Bytes = Uint8Array<ArrayBuffer>;

/** A thread that runs `worker.ts`. */
export interface Thread {
  post(message: unknown): void;
  /** Says whether a call is under way. An idle thread does not keep a program alive. */
  busy(isBusy: boolean): void;
  end(): void;
}

/** The file of evaluation keys, which may be far larger than memory. */
export type KeyFile = Pick<Blob, "size" | "stream"> & {
  /** Its last 32 bytes, which are its digest. */
  checksum: Uint8Array;
  /** The same file for a browser's upload. */
  blob?: Blob;
};

/** The keys for one client file at one origin. If two clients write at once, the first counts. */
export interface Store {
  /** The secret key. `make` is called if there is none. */
  secret(make: () => Promise<Bytes>): Promise<Bytes>;
  keys(): Promise<KeyFile | undefined>;
  saveKeys(pieces: AsyncIterable<Bytes>): Promise<void>;
  dropKeys(): Promise<void>;
  forget(): Promise<void>;
}

export interface Outgoing {
  method: "GET" | "POST" | "PUT";
  url: URL;
  headers: Record<string, string>;
  body?: Bytes | KeyFile;
  signal?: AbortSignal;
  /** Is told how many bytes of a key file have left. */
  onSent?: (bytes: number) => void;
}

export interface Incoming {
  status: number;
  retryAfter: string | null;
  body: AsyncIterable<Uint8Array> | Iterable<Uint8Array>;
}

export interface Platform {
  spawn(source: string, onMessage: (data: unknown) => void, onError: (why: string) => void): Thread;
  store(origin: string, digest: string, options: ConnectOptions): Promise<Store>;
  send(request: Outgoing): Promise<Incoming>;
  /** What to try when a server cannot be reached. */
  unreachableHelp: string;
}

export async function* chunks(stream: ReadableStream<Uint8Array>): AsyncIterable<Uint8Array> {
  const reader = stream.getReader();
  try {
    for (let next = await reader.read(); !next.done; next = await reader.read()) yield next.value;
  } finally {
    reader.cancel().catch(() => {});
  }
}

export async function keyFile(blob: Blob): Promise<KeyFile> {
  const checksum = new Uint8Array(await blob.slice(-32).arrayBuffer());
  return { size: blob.size, stream: () => blob.stream(), checksum, blob };
}

/** Keys that last as long as their client. */
export function memoryStore(): Store {
  let keys: KeyFile | undefined;
  const drop = async () => void (keys = undefined);
  return {
    secret: (make) => make(),
    keys: async () => keys,
    async saveKeys(pieces) {
      const blobs = [];
      for await (const piece of pieces) blobs.push(new Blob([piece]));
      keys = await keyFile(new Blob(blobs));
    },
    dropKeys: drop,
    forget: drop,
  };
}
