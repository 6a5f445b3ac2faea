// The package as Node gets it.

import http from "node:http";
import https from "node:https";
import { pipeline } from "node:stream/promises";
import { Worker } from "node:worker_threads";

import { folderStore } from "./folder.js";
import { runOn } from "./parties.js";
import { type KeyFile, chunks } from "./platform.js";

export { Client, Encryptor } from "./parties.js";
export * from "./types.js";

async function* counted(file: KeyFile, onSent?: (bytes: number) => void) {
  let sent = 0;
  for await (const chunk of chunks(file.stream())) {
    yield chunk;
    onSent?.((sent += chunk.length));
  }
}

runOn({
  spawn(source, onMessage, onError) {
    const prelude = 'globalThis.self = require("node:worker_threads").parentPort;';
    const worker = new Worker(prelude + source, { eval: true, execArgv: [] });
    worker.on("message", onMessage).on("error", (error) => onError(String(error)));
    return {
      post: (message) => worker.postMessage(message),
      busy: (isBusy) => (isBusy ? worker.ref() : worker.unref()),
      end: () => void worker.terminate(),
    };
  },

  store: (origin, digest, { keyDir }) => folderStore(origin, digest, keyDir),

  // Node's `fetch` gives up after five minutes, and an evaluation may take longer.
  send: ({ method, url, headers, body, signal, onSent }) =>
    new Promise((resolve, reject) => {
      const request = (url.protocol === "https:" ? https : http).request(url, {
        method,
        headers,
        signal,
      });
      request.on("error", reject).on("response", (reply) => {
        const retryAfter = reply.headers["retry-after"] ?? null;
        resolve({ status: reply.statusCode!, retryAfter, body: reply });
      });
      if (!body || !("checksum" in body)) return void request.end(body);
      pipeline(counted(body, onSent), request.setHeader("content-length", body.size)).catch(reject);
    }),

  unreachableHelp: "check that `slotwise serve` runs there",
});
