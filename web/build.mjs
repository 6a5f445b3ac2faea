// Builds dist/: the module for browsers, the one for Node, and the page.
// Arguments go to Cargo, as in `node build.mjs --ignore-rust-version`.

import { execFileSync } from "node:child_process";
import { cpSync, readFileSync, rmSync } from "node:fs";
import { fileURLToPath } from "node:url";

import { buildSync } from "esbuild";

process.chdir(fileURLToPath(new URL(".", import.meta.url)));

const TARGET = "wasm32-unknown-unknown";
const FLAGS = ["-Ctarget-feature=+simd128", '--cfg=getrandom_backend="custom"'];

/** The path of the compiled module. */
function compile() {
  const command = `build --locked --package slotwise-web --profile web --target ${TARGET}`;
  const messages = execFileSync(
    "cargo",
    [...command.split(" "), "--message-format=json-render-diagnostics", ...process.argv.slice(2)],
    {
      // Flags that were meant for the host's processor must not reach this target.
      env: { ...process.env, CARGO_ENCODED_RUSTFLAGS: FLAGS.join("\x1f") },
      stdio: ["ignore", "pipe", "inherit"],
      encoding: "utf8",
      maxBuffer: Infinity,
    },
  );
  const files = messages.trim().split("\n").flatMap((line) => JSON.parse(line).filenames ?? []);
  return files.find((file) => file.endsWith(".wasm"));
}

let wasm;
try {
  wasm = readFileSync(compile());
} catch (error) {
  console.error(`error: Cargo did not build the WebAssembly module (${error.code ?? error.status})`);
  console.error(`  help: it needs Rust, and \`rustup target add ${TARGET}\``);
  process.exit(1);
}

const common = { bundle: true, target: "es2022", logLevel: "warning" };
const worker = buildSync({ ...common, entryPoints: ["src/worker.ts"], write: false });
const define = {
  WASM_BASE64: JSON.stringify(wasm.toString("base64")),
  WORKER_SOURCE: JSON.stringify(worker.outputFiles[0].text),
};
const module = { ...common, format: "esm", define };

rmSync("dist", { recursive: true, force: true });
buildSync({ ...module, entryPoints: ["src/browser.ts"], outfile: "dist/slotwise.js" });
buildSync({ ...module, entryPoints: ["src/node.ts"], outfile: "dist/node.js", platform: "node" });
cpSync("page", "dist/page", { recursive: true });
cpSync("dist/slotwise.js", "dist/page/slotwise.js");
