// The two parties that a page or a script can be.

import { Endpoint } from "./endpoint.js";
import { Engine, type Outcome, toError } from "./engine.js";
import { checkList, encryptAll, encryptSome, file } from "./inputs.js";
import { Keyring, hasStatus, stored } from "./keyring.js";
import { type Platform, memoryStore } from "./platform.js";
import type { Answer, CallOptions, ConnectOptions, Input, Model, Requirements } from "./types.js";
import { SlotwiseError } from "./types.js";

/** No client file comes near this. */
const MOST_CLIENT_BYTES = 64 << 20;

let platform: Platform;

/** @internal */
export function runOn(given: Platform): void {
  platform = given;
}

/** Starts a worker, and ends it again if `open` fails. */
async function withEngine<T>(open: (engine: Engine) => Promise<T>): Promise<T> {
  const engine = new Engine(platform);
  return open(engine).catch((error) => {
    engine.close();
    throw error;
  });
}

async function describe(engine: Engine, clientFile: Uint8Array, options: ConnectOptions) {
  const { minSecurity, clientDigest } = options;
  // JSON would turn NaN and Infinity into null, which stands for the default.
  const maxKeySize = Math.min(options.maxKeySize ?? 16e9, Number.MAX_SAFE_INTEGER);
  if (!(maxKeySize >= 0) || !Number.isInteger(minSecurity ?? 128)) {
    throw new SlotwiseError("input", "maxKeySize takes bytes and minSecurity bits, as numbers");
  }
  const call = { op: "describe", maxKeySize, minSecurity, clientDigest };
  return (await engine.call<Model>(call, clientFile))[0];
}

/** Holds the secret key, and queries one `slotwise serve`. Its work runs in a worker. */
export class Client {
  /** What the circuit takes and gives. */
  readonly model: Model;
  /** The server's client file, which an `Encryptor` needs. */
  readonly clientFile: Uint8Array;
  readonly #keyring: Keyring;

  private constructor(model: Model, clientFile: Uint8Array, keyring: Keyring) {
    [this.model, this.clientFile, this.#keyring] = [model, clientFile, keyring];
  }

  /** Checks the server's client file, finds or makes keys, and uploads them if it lacks them. */
  static async connect(url: string | URL, options: ConnectOptions = {}): Promise<Client> {
    const [endpoint, { signal }] = [new Endpoint(platform, url, options), options];
    return withEngine(async (engine) => {
      const clientFile = await endpoint.ask("GET", "v1/client", { most: MOST_CLIENT_BYTES, signal });
      const model = await describe(engine, clientFile, options);
      const store =
        options.persist === false
          ? memoryStore()
          : await stored(() => platform.store(endpoint.url.origin, model.digest, options));
      const make = async () => (await engine.call({ op: "newSecret" }, clientFile))[1];
      const secret = await stored(() => store.secret(make));
      await engine.call({ op: "openClient" }, clientFile, secret).catch((error: SlotwiseError) => {
        const help = "delete the site's data or the key folder, and new keys will be made";
        throw new SlotwiseError(error.kind, `${error.message}\n  help: ${help}`);
      });
      secret.fill(0);
      const keyring = new Keyring(engine, endpoint, store, model.bytes.evalKeys, options.onProgress);
      await keyring.open(signal);
      return new Client(model, clientFile, keyring);
    });
  }

  /** How often this client has uploaded its evaluation keys. */
  get uploads(): number {
    return this.#keyring.uploads;
  }

  /** Encrypts one input, sends it, and decrypts the answer. */
  async query(input: Input, options: CallOptions = {}): Promise<Answer> {
    const [answer] = await this.#batch([input], options);
    if (answer instanceof SlotwiseError) throw answer;
    return answer;
  }

  /** The same for many, a batch to a request. An input that fails gets its own error. */
  async queryMany(
    inputs: readonly Input[],
    options: CallOptions = {},
  ): Promise<(Answer | SlotwiseError)[]> {
    checkList(inputs);
    const batches = [];
    for (let at = 0; at < inputs.length; at += this.model.batch) {
      batches.push(await this.#batch(inputs.slice(at, at + this.model.batch), options));
    }
    return batches.flat();
  }

  /** One request for all the inputs, as `slotwise encrypt` writes it. */
  encrypt(inputs: readonly Input[]): Promise<Uint8Array> {
    return encryptAll(this.#keyring.engine, inputs);
  }

  /** The server's response to a request of one batch, from this client or its `Encryptor`. */
  async evaluate(request: Uint8Array, { signal }: CallOptions = {}): Promise<Uint8Array> {
    const [keyring, body] = [this.#keyring, file(request, "the request")];
    const patience = keyring.endpoint.patience(signal);
    const most = Math.max(this.model.bytes.response, this.model.bytes.publicResponse);
    for (let hasUploaded = false; ; hasUploaded = true) {
      const [seen, route] = [keyring.uploads, `v1/evaluate/${keyring.digest}`];
      try {
        return await keyring.endpoint.ask("POST", route, { body, most, signal });
      } catch (error) {
        if (!hasStatus(error, 404)) throw error;
        // Keys that were just uploaded may have gone to another replica, or been evicted.
        if (hasUploaded) await patience.wait(error);
      }
      await keyring.upload(seen, signal);
    }
  }

  /** The answer to each input of a response, or the reason why it cannot be trusted. */
  async decrypt(response: Uint8Array | ArrayBuffer): Promise<(Answer | SlotwiseError)[]> {
    const bytes = file(response, "the response");
    const [all] = await this.#keyring.engine.call<Outcome<Answer>[]>({ op: "decrypt" }, bytes);
    return all.map((outcome) => ("error" in outcome ? toError(outcome.error) : outcome.value));
  }

  /** A public key, with which an `Encryptor` encrypts for this client. */
  async publicKey(): Promise<Uint8Array> {
    warn(this.model);
    return (await this.#keyring.engine.call({ op: "publicKey" }))[1];
  }

  /** Deletes the stored keys, and closes the client. */
  async forget(): Promise<void> {
    this.close();
    await stored(() => this.#keyring.store.forget());
  }

  /** Ends the worker now. Otherwise it ends some time after the client is no longer used. */
  close(): void {
    this.#keyring.engine.close();
  }

  async #batch(inputs: readonly Input[], options: CallOptions) {
    const [refusals, request] = await encryptSome(this.#keyring.engine, inputs);
    const count = refusals.filter((refusal) => !refusal).length;
    const answers = count ? await this.decrypt(await this.evaluate(request, options)) : [];
    if (answers.length !== count) {
      const why = `the server answered ${answers.length} inputs, not ${count}`;
      throw new SlotwiseError("network", why);
    }
    let next = 0;
    return refusals.map((refusal) => refusal ?? answers[next++]);
  }
}

function warn({ publicKeyWarning }: Model): void {
  if (publicKeyWarning) console.warn(`warning: ${publicKeyWarning}`);
}

/** Encrypts inputs for the `Client` that made a public key. It can decrypt nothing. */
export class Encryptor {
  /** What the circuit takes and gives. */
  readonly model: Model;
  readonly #engine: Engine;

  private constructor(model: Model, engine: Engine) {
    [this.model, this.#engine] = [model, engine];
  }

  /** From a client file and a public key, which the command may have written. */
  static async open(
    clientFile: Uint8Array | ArrayBuffer,
    publicKey: Uint8Array | ArrayBuffer,
    requirements: Requirements = {},
  ): Promise<Encryptor> {
    const files = [file(clientFile, "the client file"), file(publicKey, "the public key")];
    return withEngine(async (engine) => {
      const model = await describe(engine, files[0], { ...requirements, maxKeySize: Infinity });
      await engine.call({ op: "openEncryptor" }, ...files);
      warn(model);
      return new Encryptor(model, engine);
    });
  }

  /** One request for all the inputs, as `slotwise encrypt --public-key` writes it. */
  encrypt(inputs: readonly Input[]): Promise<Uint8Array> {
    return encryptAll(this.#engine, inputs);
  }

  /** Ends the worker now. Otherwise it ends some time after the encryptor is no longer used. */
  close(): void {
    this.#engine.close();
  }
}
