// Runs the WebAssembly module, one call at a time. `wasm/src/abi.rs` is the other side.

/** The first message is the module in Base64. Each later one is a call's arrays. */
type Message = string | Uint8Array[];

const port = self as unknown as MessagePort;
let [given, reply]: Uint8Array<ArrayBuffer>[][] = [[], []];
let module: Promise<{ memory: WebAssembly.Memory; call(count: number, length: number): void }>;

async function load(base64: string) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  // Addresses above 2 GB arrive as negative numbers.
  const view = (at: number, length: number) =>
    new Uint8Array(exports.memory.buffer, at >>> 0, length >>> 0);
  const host = {
    take(at: number, length: number) {
      view(at, length).set(given.shift()!);
      return given[0]?.length ?? 0;
    },
    give: (at: number, length: number) => void reply.push(view(at, length).slice()),
    random: (at: number, length: number) => void crypto.getRandomValues(view(at, length)),
  };
  const { instance } = await WebAssembly.instantiate(bytes, { host });
  const exports = instance.exports as unknown as Awaited<typeof module>;
  return exports;
}

port.addEventListener("message", async ({ data }: MessageEvent<Message>) => {
  if (typeof data === "string") {
    module = load(data);
    // The first call reports a failure.
    return void module.catch(() => {});
  }
  try {
    const { call } = await module;
    [given, reply] = [data as typeof given, []];
    call(given.length, given[0].length);
    port.postMessage(reply, [reply[1].buffer]);
  } catch (error) {
    port.postMessage(reply[0]?.length ? new TextDecoder().decode(reply[0]) : String(error));
  }
  reply = [];
});
