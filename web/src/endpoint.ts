// One server's routes, with bounded replies and patience.

import type { Bytes, Incoming, Outgoing, Platform } from "./platform.js";
import { type ConnectOptions, SlotwiseError } from "./types.js";

const BUSY = [408, 429, 502, 503, 504];
const MOST_REFUSAL_BYTES = 1000;
const [FIRST_PAUSE_MS, LONGEST_PAUSE_MS] = [50, 2000];

export interface Ask extends Pick<Outgoing, "body" | "signal" | "onSent"> {
  /** The longest reply that is taken. */
  most?: number;
}

/** Waits longer and longer between tries, until its time is up. */
export class Patience {
  #deadline?: number;
  #pause = FIRST_PAUSE_MS;

  constructor(
    readonly seconds: number,
    readonly signal?: AbortSignal,
  ) {}

  /** Pauses, or gives up with `error`. */
  async wait(error: Error, askedMs = 0): Promise<void> {
    this.#deadline ??= performance.now() + 1000 * this.seconds;
    const left = this.#deadline - performance.now();
    if (!(left > 0)) throw error;
    const end = performance.now() + Math.min(Math.max(askedMs, this.#pause), left);
    this.#pause = Math.min(2 * this.#pause, LONGEST_PAUSE_MS);
    while (performance.now() < end) {
      this.signal?.throwIfAborted();
      await new Promise((wake) => setTimeout(wake, FIRST_PAUSE_MS));
    }
  }
}

/** A body, cut off soon after `most` bytes. */
async function read(body: Incoming["body"], most: number): Promise<Bytes> {
  const pieces = [];
  let length = 0;
  for await (const piece of body) {
    pieces.push(piece);
    if ((length += piece.length) > most) break;
  }
  const bytes = new Uint8Array(length);
  pieces.reduce((at, piece) => (bytes.set(piece, at), at + piece.length), 0);
  return bytes;
}

function parse(address: string | URL): URL {
  const refuse = (why: string) => new SlotwiseError("network", `the server's address ${why}`);
  const form = "is no http or https URL\n  help: write it as http://127.0.0.1:8750";
  let url;
  try {
    // Only a path is relative to the page. A bare host would otherwise be taken for one.
    url = new URL(address, /^[./]/.test(String(address)) ? globalThis.location?.href : undefined);
  } catch {
    throw refuse(form);
  }
  if (!/^https?:$/.test(url.protocol)) throw refuse(form);
  if (url.username || url.password) {
    throw refuse("holds a user or a password\n  help: leave them out, and pass `token`");
  }
  return new URL(url.origin + url.pathname.replace(/\/*$/, "/"));
}

export class Endpoint {
  readonly url: URL;
  readonly #platform: Platform;
  readonly #headers: Record<string, string> = {};
  readonly #retryFor: number;
  #hasAnswered = false;

  constructor(platform: Platform, url: string | URL, { token, retryFor }: ConnectOptions) {
    [this.url, this.#platform, this.#retryFor] = [parse(url), platform, retryFor ?? 60];
    if (token && !/^[!-~]+$/.test(token.trim())) {
      throw new SlotwiseError("input", "the token holds a space or a character outside ASCII");
    }
    if (token) this.#headers.authorization = `Bearer ${token.trim()}`;
  }

  patience(signal?: AbortSignal): Patience {
    return new Patience(this.#retryFor, signal);
  }

  /** The body of the reply. A refusal is an error with its status. */
  async ask(method: Outgoing["method"], route: string, { most = 0, ...rest }: Ask): Promise<Bytes> {
    const [url, patience] = [new URL(route, this.url), this.patience(rest.signal)];
    const headers = { ...this.#headers };
    if (rest.body) headers["content-type"] = "application/octet-stream";
    for (;;) {
      let reply: Incoming, bytes: Bytes;
      try {
        rest.signal?.throwIfAborted();
        reply = await this.#platform.send({ method, url, headers, ...rest });
        bytes = await read(reply.body, reply.status < 300 ? most : MOST_REFUSAL_BYTES);
      } catch (cause) {
        rest.signal?.throwIfAborted();
        const why = `cannot reach ${this.url}: ${(cause as Error).message}`;
        const help = this.#platform.unreachableHelp;
        const error = new SlotwiseError("network", `${why}\n  help: ${help}`);
        // Where nothing has ever answered, the address is probably wrong, so waiting is no use.
        if (!this.#hasAnswered) throw error;
        await patience.wait(error);
        continue;
      }
      this.#hasAnswered = true;
      if (reply.status < 300 && bytes.length <= most) return bytes;
      const error = this.#refusal(reply.status, bytes, most);
      if (!BUSY.includes(reply.status)) throw error;
      await patience.wait(error, 1000 * Number(reply.retryAfter) || 0);
    }
  }

  #refusal(status: number, body: Bytes, most: number): SlotwiseError {
    if (status < 300) {
      return new SlotwiseError("network", `${this.url} sent more than the ${most} bytes expected`);
    }
    const text = new TextDecoder().decode(body.subarray(0, MOST_REFUSAL_BYTES));
    // The server's words must not steer a terminal.
    const words = text.replace(/[^\P{C}\n]/gu, " ").trim();
    const help = status === 401 ? "\n  help: pass the server's token as `token`" : "";
    return new SlotwiseError("network", `${this.url} answered ${status}: ${words}${help}`, status);
  }
}
