// A client's keys: made once, kept, and sent to a server that lacks them.

import type { Endpoint } from "./endpoint.js";
import type { Engine } from "./engine.js";
import type { Bytes, KeyFile, Store } from "./platform.js";
import { type Progress, SlotwiseError } from "./types.js";

/** Pieces are small enough for progress to move, and for memory not to follow the keys' size. */
const [FEWEST_PIECES, MOST_PIECE_BYTES] = [16, 8 << 20];

export const hasStatus = (error: unknown, status: number): error is SlotwiseError =>
  error instanceof SlotwiseError && error.status === status;

/** The result of work on a store, whose failures name their way out. */
export async function stored<T>(work: () => Promise<T>, signal?: AbortSignal): Promise<T> {
  try {
    return await work();
  } catch (error) {
    signal?.throwIfAborted();
    if (error instanceof SlotwiseError) throw error;
    const help = "make room or allow storage, or pass `persist: false` to keep them in memory";
    throw new SlotwiseError("file", `cannot keep the keys: ${error}\n  help: ${help}`);
  }
}

export class Keyring {
  /** How often the evaluation keys have been uploaded. */
  uploads = 0;
  #file?: KeyFile;
  #turn: Promise<unknown> = Promise.resolve();

  constructor(
    readonly engine: Engine,
    readonly endpoint: Endpoint,
    readonly store: Store,
    readonly size: number,
    readonly onProgress: (progress: Progress) => void = () => {},
  ) {}

  /** The name under which the server knows the keys. */
  get digest(): string {
    return Array.from(this.#file!.checksum, (byte) => byte.toString(16).padStart(2, "0")).join("");
  }

  /** Finds or makes the keys, and sees to it that the server has them. */
  async open(signal?: AbortSignal): Promise<void> {
    await this.#find(signal);
    try {
      await this.endpoint.ask("GET", `v1/keys/${this.digest}`, { signal });
    } catch (error) {
      if (!hasStatus(error, 404)) throw error;
      await this.upload(0, signal);
    }
  }

  /** Uploads the keys, unless another call has done so since there were `seen` uploads. */
  upload(seen: number, signal?: AbortSignal): Promise<void> {
    const upload = async () => {
      if (this.uploads > seen) return;
      // A browser may have cleared its storage since.
      await this.#find(signal);
      await this.#send(signal).catch(async (error) => {
        if (!hasStatus(error, 400)) throw error;
        // The stored keys are damaged. New ones for the same secret serve as well.
        await stored(() => this.store.dropKeys());
        await this.#find(signal);
        await this.#send(signal);
      });
      this.uploads++;
    };
    return (this.#turn = this.#turn.then(upload, upload));
  }

  async #find(signal?: AbortSignal): Promise<void> {
    this.#file = await stored(async () => {
      const found = await this.store.keys();
      if (found?.size === this.size) return found;
      if (found) await this.store.dropKeys();
      await this.store.saveKeys(this.#pieces(signal));
      const made = await this.store.keys();
      if (made?.size !== this.size) throw "they were deleted while they were made";
      return made;
    }, signal);
  }

  async *#pieces(signal?: AbortSignal): AsyncIterable<Bytes> {
    const bytes = Math.min(Math.ceil(this.size / FEWEST_PIECES), MOST_PIECE_BYTES);
    await this.engine.call({ op: "startKeys" });
    for (let done = 0; ; ) {
      signal?.throwIfAborted();
      const [, piece] = await this.engine.call({ op: "nextKeys", bytes });
      if (piece.length === 0) return;
      this.onProgress({ phase: "keys", done: (done += piece.length), total: this.size });
      yield piece;
    }
  }

  async #send(signal?: AbortSignal): Promise<void> {
    const onSent = (done: number) => this.onProgress({ phase: "upload", done, total: this.size });
    await this.endpoint.ask("PUT", `v1/keys/${this.digest}`, { body: this.#file, signal, onSent });
  }
}
