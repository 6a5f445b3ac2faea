// The installed package, from Node.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { join } from "node:path";
import { test } from "node:test";

import { Client, Encryptor, SlotwiseError } from "slotwise";

import { ONE, SEVEN, compile, cryptonets, mock, sample, serve, slotwise } from "./harness.js";

const circuit = cryptonets();
const refuses = (promise, kind, message) => assert.rejects(promise, { kind, message });
const folders = (keyDir) => fs.readdirSync(keyDir).map((name) => join(keyDir, name));

test("a digit gets the native answer, from pixels, numbers or an image", async (t) => {
  const client = await Client.connect((await serve(t, circuit)).url, { persist: false });
  fs.writeFileSync("inputs.json", JSON.stringify(Array.from(SEVEN, (pixel) => pixel / 255)));
  const [native] = slotwise(`run ${circuit} inputs.json --simulate --logits`).results;
  const allowed = Math.max(...native.scores.map(Math.abs)) / 256;
  const data = Uint8ClampedArray.from({ length: 4 * 784 }, (_, at) =>
    at % 4 === 3 ? 255 : SEVEN[at >> 2],
  );
  const named = { [client.model.inputs[0].name]: SEVEN };
  const floats = Float32Array.from(SEVEN, (pixel) => pixel / 255);
  for (const input of [SEVEN, floats, { data, width: 28, height: 28 }, named]) {
    const answer = await client.query(input);
    assert.deepEqual([answer.class, answer.uncertain, answer.scores.length], [7, false, 10]);
    const [logits] = Object.values(answer.logits);
    logits.forEach((logit, at) => assert.ok(Math.abs(logit - native.scores[at]) <= allowed));
  }

  const many = await client.queryMany([SEVEN, Array.from(SEVEN), "seven", ONE]);
  assert.deepEqual(many.map((it) => it.class ?? it.kind), [7, "input", "input", 1]);
  assert.ok(many[1] instanceof SlotwiseError);
  assert.match(many[1].message, /has the value 255, but .*\n {2}help: .*--input-range/);
  await refuses(client.query(SEVEN.subarray(1)), "input", /783 values, but the model takes 784/);
  await refuses(client.query(floats.with(3, NaN)), "input", /NaN at position 3/);
  await refuses(client.query([null]), "input", /no input of a model/);
  await refuses(client.query({ data, width: 56, height: 14 }), "input", /14×56.*\n.*--resize/);
  await refuses(client.query({ data, width: 9, height: 9 }), "input", /no image of 9×9/);
  await refuses(client.query({ data: data.with(3, 0), width: 28, height: 28 }), "input", /transp/);
  await refuses(client.encrypt([SEVEN, [1]]), "input", /^input 1: /);
  const response = await client.evaluate(await client.encrypt([ONE]));
  await refuses(client.decrypt(response.with(200, response[200] ^ 1)), "file", /is damaged/);
  client.close();
  await refuses(client.query(SEVEN), "other", /closed/);
});

test("keys are kept for each origin, uploaded once, and again after a restart", async (t) => {
  const [first, second] = [await serve(t, circuit), await serve(t, circuit)];
  const [keyDir, seen] = [fs.mkdtempSync("keys-"), []];
  const client = await Client.connect(first.url, { keyDir, onProgress: (it) => seen.push(it) });
  for (const phase of ["keys", "upload"]) {
    const steps = seen.filter((it) => it.phase === phase).map((it) => it.done / it.total);
    assert.ok(steps.length >= 8 && steps.at(-1) === 1, phase);
  }
  const [folder] = folders(keyDir);
  assert.equal(fs.statSync(join(folder, "secret.key")).mode & 0o777, 0o600);
  const again = await Client.connect(first.url, { keyDir });
  assert.deepEqual([client.uploads, again.uploads, (await again.query(ONE)).class], [1, 0, 1]);
  const other = await Client.connect(second.url, { keyDir });
  const secrets = folders(keyDir).map((it) => fs.readFileSync(join(it, "secret.key"), "hex"));
  assert.equal(new Set(secrets).size, 2);
  await other.forget();
  assert.deepEqual(folders(keyDir), [folder]);

  // The stored keys are damaged meanwhile, so they must be made anew.
  const keys = fs.readFileSync(join(folder, "eval.keys"));
  fs.writeFileSync(join(folder, "eval.keys"), keys.with(999, keys[999] ^ 1));
  await first.stop();
  const answers = Promise.all([client.query(SEVEN), client.query(ONE)]);
  await serve(t, circuit, [], new URL(first.url).host);
  assert.deepEqual([...(await answers).map((it) => it.class), client.uploads], [7, 1, 2]);
});

test("a script ends by itself, without closing its client", async (t) => {
  const script = `import { Client } from "slotwise";
    const client = await Client.connect("${(await serve(t, circuit)).url}");
    console.log((await client.query(new Uint8Array([${SEVEN}]))).class);`;
  const options = { encoding: "utf8", timeout: 60_000 };
  assert.equal(execFileSync("node", ["--input-type=module", "-e", script], options), "7\n");
});

test("a server that falls short is refused before any key is made", async (t) => {
  const [{ url }, keyDir] = [await serve(t, circuit, ["--token", "sesame"]), "unused"];
  const connect = (options, at = url) => Client.connect(at, { token: "sesame", keyDir, ...options });
  await refuses(connect({ token: undefined }), "network", /401: the token is missing/);
  await refuses(connect({ maxKeySize: 1000 }), "file", /help: raise maxKeySize/);
  await refuses(connect({ maxKeySize: "1GB" }), "input", /as numbers/);
  await refuses(connect({ minSecurity: 192 }), "file", /192 bits are required/);
  await refuses(connect({ clientDigest: "0".repeat(64) }), "file", /not the pinned/);
  await refuses(connect({}, url.replace("//", "//me:pw@")), "network", /^(?!.*pw)/s);
  await refuses(connect({}, await mock(t, (_, it) => it.end("<html>"))), "file", /not a Slotwise/);
  const busy = await mock(t, (_, response) => response.writeHead(503).end("\x1b[2Jbusy"));
  await refuses(connect({ retryFor: 0.2 }, busy), "network", /503: \[2Jbusy/);
  await assert.rejects(connect({ signal: AbortSignal.timeout(300) }, busy), { name: "TimeoutError" });
  assert.ok(!fs.existsSync(keyDir));
  await connect({ clientDigest: slotwise("inspect cryptonets.client").digest, persist: false });
});

test("a first 429 is tried again, and an overlong response is cut off", async (t) => {
  let calls = 0;
  const url = await mock(t, (request, response) => {
    if (calls++ === 0) return response.writeHead(429).end();
    if (request.url === "/v1/client") return response.end(fs.readFileSync("cryptonets.client"));
    if (request.method === "GET") return response.writeHead(204).end();
    request.resume().on("end", () => response.end(Buffer.alloc(5e6)));
  });
  const client = await Client.connect(url, { persist: false });
  await refuses(client.query(SEVEN), "network", /more than the \d+ bytes expected/);
});

test("public keys pass between the package and the command", async (t) => {
  const client = await Client.connect((await serve(t, circuit)).url, { persist: false });
  fs.writeFileSync("public", await client.publicKey());
  slotwise("encrypt cryptonets.client --public-key public -o request", sample("3.png"));
  const request = fs.readFileSync("request");
  assert.equal(request.length, client.model.bytes.publicRequest);
  assert.equal((await client.decrypt(await client.evaluate(request)))[0].class, 3);

  slotwise("keygen cryptonets.client --secret-key secret --eval-keys keys --public-key public");
  const encryptor = await Encryptor.open(client.clientFile, fs.readFileSync("public"));
  fs.writeFileSync("request", await encryptor.encrypt([SEVEN, ONE]));
  slotwise(`evaluate ${circuit} request --eval-keys keys -o response`);
  const { results } = slotwise("decrypt cryptonets.client response --secret-key secret");
  assert.deepEqual(results.map((it) => it.class), [7, 1]);
  await refuses(client.decrypt(fs.readFileSync("response")), "file", /another key/);
  await refuses(Encryptor.open(client.clientFile, fs.readFileSync("secret")), "file", /public key/);
});

test("an approximated network gives the marks of the native client", async (t) => {
  const files = ["onnx", "samples.npy"].map((it) => `tests/golden/networks/series.${it}`);
  const approximated = compile(...files, "--activation-degree 7 ");
  const { url } = await serve(t, approximated);
  const row = (value) => Array.from({ length: 12 }, (_, at) => value(at));
  const inputs = [row((at) => 0.3 + at / 30), row((at) => 1.1 * (at % 2)), row(() => 1.1)];
  fs.writeFileSync("inputs.json", JSON.stringify(inputs));
  const { results } = slotwise(`run ${approximated} inputs.json --simulate`);
  const client = await Client.connect(url, { persist: false });
  const encryptor = await Encryptor.open(client.clientFile, await client.publicKey());
  const isUnusual = (answer) => answer.doubt === "unusual_input";
  assert.deepEqual(results.map(isUnusual), [false, true, true]);
  for (const sender of [client, encryptor]) {
    for (const [at, input] of inputs.entries()) {
      const [answer] = await client.decrypt(await client.evaluate(await sender.encrypt([input])));
      assert.deepEqual([answer.class, isUnusual(answer)], [results[at].class, isUnusual(results[at])]);
    }
  }
});
