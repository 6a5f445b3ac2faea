// The package as browsers get it.

import { indexedStore } from "./indexeddb.js";
import { runOn } from "./parties.js";
import { type Incoming, type Outgoing, chunks } from "./platform.js";

export { Client, Encryptor } from "./parties.js";
export * from "./types.js";

/** A refusal is a line of text, so more than this is not waited for. */
const MOST_REPLY_BYTES = 1 << 16;

/** `fetch` tells nothing of an upload's progress. */
function upload({ method, url, headers, signal, onSent }: Outgoing, blob: Blob): Promise<Incoming> {
  const request = new XMLHttpRequest();
  const abort = () => request.abort();
  signal?.addEventListener("abort", abort);
  return new Promise<Incoming>((resolve, reject) => {
    request.open(method, url);
    Object.entries(headers).forEach(([name, value]) => request.setRequestHeader(name, value));
    request.responseType = "arraybuffer";
    request.upload.onprogress = ({ loaded }) => onSent?.(loaded);
    request.onprogress = ({ loaded }) => loaded > MOST_REPLY_BYTES && abort();
    request.onerror = request.onabort = () => reject(new Error("the upload broke off"));
    request.onload = () => {
      const [status, retryAfter] = [request.status, request.getResponseHeader("retry-after")];
      resolve({ status, retryAfter, body: [new Uint8Array(request.response)] });
    };
    request.send(blob);
  }).finally(() => signal?.removeEventListener("abort", abort));
}

runOn({
  spawn(source, onMessage, onError) {
    const url = URL.createObjectURL(new Blob([source], { type: "text/javascript" }));
    const worker = new Worker(url);
    worker.onmessage = ({ data }) => onMessage(data);
    worker.onerror = ({ message }) => onError(message ?? "it could not be started");
    const end = () => (worker.terminate(), URL.revokeObjectURL(url));
    return { post: (message) => worker.postMessage(message), busy() {}, end };
  },

  store: async (origin, digest) => indexedStore(origin, digest),

  async send(request) {
    const { method, url, headers, body, signal } = request;
    if (body && "checksum" in body) return upload(request, body.blob!);
    const options = { method, headers, body, signal, cache: "no-store", redirect: "error" } as const;
    const reply = await fetch(url, options);
    const retryAfter = reply.headers.get("retry-after");
    return { status: reply.status, retryAfter, body: reply.body ? chunks(reply.body) : [] };
  },

  unreachableHelp:
    "check that `slotwise serve` runs there, with --allow-origin if this page has another origin",
});
