// A user's program, which the tests check against the package's types and bundle with Vite.

import { type Answer, Client } from "slotwise";

/** The class of 28×28 pixels, and the milliseconds that each step took. */
async function classify(url: string, pixels: number[]) {
  let [start, keysMs] = [performance.now(), 0];
  const client = await Client.connect(url, {
    onProgress({ phase }) {
      if (phase === "keys") keysMs = performance.now() - start;
    },
  });
  const lap = () => -start + (start = performance.now());
  const image = new ImageData(28, 28);
  pixels.forEach((pixel, at) => image.data.set([pixel, pixel, pixel, 255], 4 * at));
  lap();
  const request = await client.encrypt([image]);
  const encryptMs = lap();
  const response = await client.evaluate(request);
  lap();
  await client.decrypt(response);
  const decryptMs = lap();
  const answer: Answer = await client.query(image);
  return { class: answer.class, uploads: client.uploads, keysMs, encryptMs, decryptMs };
}

Object.assign(window, { classify });
