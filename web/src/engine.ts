// Calls the WebAssembly module in its worker. `wasm/src/party.rs` lists the calls.

import type { Bytes, Platform, Thread } from "./platform.js";
import { type ErrorKind, SlotwiseError } from "./types.js";

// `build.mjs` fills these in, so that the package needs no second file.
declare const WASM_BASE64: string;
declare const WORKER_SOURCE: string;

export interface Failure {
  kind: ErrorKind;
  message: string;
}
export type Outcome<T> = { value: T } | { error: Failure };

export const toError = ({ kind, message }: Failure) => new SlotwiseError(kind, message);

/** A thread, and the calls that wait for it in order. It knows nothing of its `Engine`. */
class Line {
  readonly #thread: Thread;
  readonly #waiting: { resolve(reply: Bytes[]): void; reject(error: Error): void }[] = [];
  #failure?: Error;

  constructor(platform: Platform) {
    const fail = (why: string) => {
      const help = "it needs WebAssembly with SIMD, workers from blob: URLs, and enough memory";
      this.end(`the client's worker failed: ${why}\n  help: ${help}`);
    };
    const receive = (reply: unknown) => {
      if (typeof reply === "string") return fail(reply);
      this.#waiting.shift()?.resolve(reply as Bytes[]);
      this.#thread.busy(this.#waiting.length > 0);
    };
    this.#thread = platform.spawn(WORKER_SOURCE, receive, fail);
    this.#thread.post(WASM_BASE64);
  }

  call(arrays: Uint8Array[]): Promise<Bytes[]> {
    return new Promise((resolve, reject) => {
      if (this.#failure) throw this.#failure;
      this.#thread.post(arrays);
      this.#waiting.push({ resolve, reject });
      this.#thread.busy(true);
    });
  }

  end(why: string): void {
    this.#failure ??= new SlotwiseError("other", why);
    for (const call of this.#waiting.splice(0)) call.reject(this.#failure);
    this.#thread.end();
  }
}

const abandoned = new FinalizationRegistry<Line>((line) => line.end("the client is gone"));
/** Engines with a call under way, which must not be collected. */
const calling = new Set<object>();

/** One party's worker, which ends when nothing refers to this any more. */
export class Engine {
  readonly #line: Line;

  constructor(platform: Platform) {
    this.#line = new Line(platform);
    abandoned.register(this, this.#line);
  }

  async call<T = null>(call: object, ...arrays: Uint8Array[]): Promise<[T, Bytes]> {
    return this.callWith(call, arrays);
  }

  async callWith<T>(call: object, arrays: Uint8Array[]): Promise<[T, Bytes]> {
    const hold = { engine: this };
    calling.add(hold);
    const sent = this.#line.call([new TextEncoder().encode(JSON.stringify(call)), ...arrays]);
    const [json, bytes] = await sent.finally(() => calling.delete(hold));
    const outcome: Outcome<T> = JSON.parse(new TextDecoder().decode(json));
    if ("error" in outcome) throw toError(outcome.error);
    return [outcome.value, bytes];
  }

  close(): void {
    this.#line.end("the client was closed");
  }
}
