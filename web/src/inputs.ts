// Users' arrays and images as a request. `wasm/src/tensor.rs` reads them.

import { type Engine, type Failure, toError } from "./engine.js";
import type { Bytes } from "./platform.js";
import { type Input, type Picture, SlotwiseError } from "./types.js";

interface Described {
  name?: string;
  pixels: boolean;
  size?: [number, number];
  bytes: Uint8Array;
}

// Unlike `instanceof`, this also knows the arrays of another frame.
const isBytes = (value: unknown): value is Uint8Array =>
  /Uint8(Clamped)?Array/.test(Object.prototype.toString.call(value));
const isList = (value: unknown): value is ArrayLike<unknown> =>
  Array.isArray(value) || (ArrayBuffer.isView(value) && "length" in value);
const isSide = (value: number) => Number.isInteger(value) && value > 0 && value < 2 ** 31;

function tensor(value: unknown): Described | undefined {
  if (isBytes(value)) return { pixels: true, bytes: new Uint8Array(value) };
  if (isList(value)) {
    // A conversion would turn null or an empty text into 0.
    const numbers = Array.from(value);
    if (!numbers.every((it) => typeof it === "number")) return undefined;
    return { pixels: false, bytes: new Uint8Array(Float64Array.from(numbers).buffer) };
  }
  const { data, width, height } = Object(value) as Picture;
  if (!isBytes(data) || !isSide(width) || !isSide(height)) return undefined;
  return { pixels: true, size: [height, width], bytes: new Uint8Array(data) };
}

function tensors(input: unknown): Described[] | SlotwiseError {
  const only = tensor(input);
  if (only) return [only];
  const entries = isList(input) ? [] : Object.entries(Object(input));
  const named = entries.flatMap(([name, value]) => {
    const described = tensor(value);
    return described ? [{ ...described, name }] : [];
  });
  if (named.length > 0 && named.length === entries.length) return named;
  const help = "pass a typed array, a flat array of numbers, ImageData, or an object of those";
  return new SlotwiseError("input", `it is no input of a model\n  help: ${help}`);
}

/** Each input's refusal if it has one, and a request for the others. */
export async function encryptSome(
  engine: Engine,
  inputs: readonly Input[],
): Promise<[(SlotwiseError | undefined)[], Bytes]> {
  const all = Array.from(inputs, tensors);
  const readable = all.filter((it): it is Described[] => Array.isArray(it));
  const described = readable.map((it) => it.map(({ bytes: _, ...rest }) => rest));
  const [failures, request] = await engine.callWith<(Failure | null)[]>(
    { op: "encrypt", inputs: described },
    readable.flat().map((it) => it.bytes),
  );
  let next = 0;
  const refusal = (it: Described[] | SlotwiseError) => {
    if (!Array.isArray(it)) return it;
    const failure = failures[next++];
    return failure ? toError(failure) : undefined;
  };
  return [all.map(refusal), request];
}

export function checkList(inputs: unknown): void {
  if (!Array.isArray(inputs) || inputs.length === 0 || typeof inputs[0] === "number") {
    throw new SlotwiseError("input", "a list of inputs is needed\n  help: write [input] for one");
  }
}

/** A request for all the inputs. Without a refused one, the others' answers would shift. */
export async function encryptAll(engine: Engine, inputs: readonly Input[]): Promise<Bytes> {
  checkList(inputs);
  const [refusals, request] = await encryptSome(engine, inputs);
  const at = refusals.findIndex(Boolean);
  if (at >= 0) throw new SlotwiseError("input", `input ${at}: ${refusals[at]!.message}`);
  return request;
}

/** A copy of a file that the user passed. */
export function file(bytes: Uint8Array | ArrayBuffer, what: string): Bytes {
  if (isBytes(bytes)) return new Uint8Array(bytes);
  if (bytes instanceof ArrayBuffer) return new Uint8Array(bytes);
  throw new SlotwiseError("input", `${what} must be a Uint8Array or an ArrayBuffer`);
}
