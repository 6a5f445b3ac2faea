// The native command, and servers on the loopback address. `.ci/web` sets the variables.

import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { createServer } from "node:http";
import { basename, join } from "node:path";
import { createInterface } from "node:readline";

const { SLOTWISE, REPOSITORY } = process.env;

export const sample = (name) => join(REPOSITORY, "models/samples", name);

/** Runs the command with arguments that spaces part, then `paths`. Gives its JSON. */
export function slotwise(words, ...paths) {
  const options = { encoding: "utf8", stdio: ["ignore", "pipe", "pipe"] };
  return JSON.parse(execFileSync(SLOTWISE, [...words.split(" "), ...paths, "--json"], options));
}

/** Compiles a model to NAME.circuit and NAME.client, once. */
export function compile(model, samples, options = "") {
  const circuit = `${basename(model, ".onnx")}.circuit`;
  const paths = [samples, model].map((path) => join(REPOSITORY, path));
  if (!existsSync(circuit)) slotwise(`compile -o ${circuit} ${options}--calibration`, ...paths);
  return circuit;
}

export const cryptonets = () => compile("models/cryptonets.onnx", "models/samples/digits.npz");

/** Starts `slotwise serve` until the test ends. */
export async function serve(test, circuit, options = [], address = "127.0.0.1:0") {
  const words = ["serve", circuit, "--json", "--listen", address, ...options];
  const child = spawn(SLOTWISE, words, { stdio: ["ignore", "pipe", "inherit"] });
  const ended = once(child, "exit");
  const stop = () => (child.kill("SIGKILL"), ended);
  test.after(stop);
  for await (const line of createInterface(child.stdout)) return { url: JSON.parse(line).url, stop };
  throw new Error("the server did not start");
}

/** Starts a server that `handle` answers for, until the test ends. Gives its address. */
export async function mock(test, handle) {
  const server = createServer(handle).listen(0, "127.0.0.1");
  test.after(() => (server.close(), server.closeAllConnections()));
  await once(server, "listening");
  return `http://127.0.0.1:${server.address().port}`;
}

/** Hosts a folder as any web server would, with `change` applied to each file's text. */
export function host(test, folder, change = (text) => text) {
  const types = { html: "text/html", js: "text/javascript", css: "text/css" };
  return mock(test, (request, response) => {
    const path = join(folder, new URL(request.url, "http://x").pathname.replace(/\/$/, "/index.html"));
    if (!existsSync(path)) return response.writeHead(404).end();
    response.setHeader("content-type", types[path.split(".").at(-1)]);
    response.end(change(readFileSync(path, "utf8")));
  });
}

/** 28×28 pixels with strokes through these corners. */
export function draw(...corners) {
  const pixels = new Uint8Array(784);
  corners.slice(1).forEach(([x1, y1], at) => {
    const [x0, y0] = corners[at];
    for (let t = 0; t <= 1; t += 0.02) {
      const place = 28 * Math.round(y0 + t * (y1 - y0)) + Math.round(x0 + t * (x1 - x0));
      for (const offset of [0, 1, 28, 29]) pixels[place + offset] = 255;
    }
  });
  return pixels;
}

export const SEVEN = draw([7, 7], [20, 7], [12, 23]);
export const ONE = draw([14, 5], [13, 23]);
