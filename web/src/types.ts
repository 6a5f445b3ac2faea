// What users pass in and get back.

/** An image row by row, as a canvas gives it. It may also be grey or RGB, without alpha. */
export interface Picture {
  readonly data: Uint8ClampedArray | Uint8Array;
  readonly width: number;
  readonly height: number;
}

/**
 * One sample's values in the model's order, or an image. Bytes are pixels, which are scaled as the
 * circuit prescribes. Other numbers are taken as they are.
 */
export type Tensor = ArrayLike<number> | Picture;

/** One sample. A model with several inputs takes them by name. */
export type Input = Tensor | Readonly<Record<string, Tensor>>;

/** Why an answer may not be the model's. */
export type Doubt = "close_call" | "unusual_input" | "unusual_output" | "few_samples";

/** The decrypted answer to one input. Its tensors are row-major. */
export interface Answer {
  /** What the model would output, or its first output that holds no labels. */
  scores: number[];
  /** The position of the highest score, where the model classifies. */
  class: number | null;
  /** The name of that class, where the model has labels. */
  label: string | number | null;
  /** Whether the circuit's error could have changed the class, or the input is unusual. */
  uncertain: boolean;
  doubt: Doubt | null;
  /** Every output by name. */
  outputs: Record<string, number[]>;
  /** The same before a final Softmax, LogSoftmax, Sigmoid or ArgMax. */
  logits: Record<string, number[]>;
}

/** What a client file says. Its names come from the server, so show them only as text. */
export interface Model {
  circuit: string;
  /** The digest of the client file, which `clientDigest` pins. */
  digest: string;
  securityBits: number;
  precision: number;
  /** How many inputs the server evaluates at the price of one. */
  batch: number;
  inputs: {
    name: string;
    dims: number[];
    range: [number, number];
    image: { height: number; width: number; channels: number } | null;
    /** The name of each value of a table's row, or none. */
    columns: string[];
  }[];
  outputs: string[];
  labels: (string | number)[] | null;
  /** The sizes of the keys, and of one batch's messages under the secret and a public key. */
  bytes: Record<"evalKeys" | "request" | "response" | "publicRequest" | "publicResponse", number>;
  /** Null where the circuit keeps its precision under a public key. */
  publicKeyWarning: string | null;
}

/** How far the evaluation keys have been made or sent, in bytes. */
export interface Progress {
  phase: "keys" | "upload";
  done: number;
  total: number;
}

/** What a client file must satisfy. It comes from the server, which may be dishonest. */
export interface Requirements {
  /** The least bits of security. The default is 128. */
  minSecurity?: number;
  /** The digest that it must have, as `slotwise inspect` prints it. */
  clientDigest?: string;
}

export interface CallOptions {
  /** Ends the work, which then fails with the signal's reason. */
  signal?: AbortSignal;
}

export interface ConnectOptions extends Requirements, CallOptions {
  /** The server's bearer token. */
  token?: string;
  /** The most bytes of evaluation keys. The default is 16 GB. */
  maxKeySize?: number;
  /** Seconds to keep trying a server that is busy or has gone away. The default is 60. */
  retryFor?: number;
  /** With `false`, the keys stay in memory and last only as long as the client. */
  persist?: boolean;
  /** Where Node keeps keys. The default is `SLOTWISE_KEY_DIR`, or the user's data folder. */
  keyDir?: string;
  /** Is told of the keys' progress, also when a server needs them again later. */
  onProgress?: (progress: Progress) => void;
}

/** What an error is about. `file` covers keys, client files and messages. */
export type ErrorKind = "input" | "answer" | "file" | "network" | "other";

/** A refusal or a failure. Its message gives the cause, then the way out after `help:`. */
export class SlotwiseError extends Error {
  override readonly name = "SlotwiseError";

  constructor(
    readonly kind: ErrorKind,
    message: string,
    /** The HTTP status, if a server refused. */
    readonly status?: number,
  ) {
    super(message);
  }
}
