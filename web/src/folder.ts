// Keys in a folder, for Node. They are the files that `slotwise keygen` writes.

import { createHash, randomUUID } from "node:crypto";
import { createReadStream } from "node:fs";
import * as fs from "node:fs/promises";
import { homedir } from "node:os";
import { join } from "node:path";
import { Readable } from "node:stream";

import type { Bytes, KeyFile, Store } from "./platform.js";

/** The folder of `slotwise query`. */
function defaultFolder(): string {
  const { SLOTWISE_KEY_DIR, LOCALAPPDATA, XDG_DATA_HOME } = process.env;
  const data =
    process.platform === "darwin"
      ? join(homedir(), "Library", "Application Support")
      : (process.platform === "win32" ? LOCALAPPDATA : XDG_DATA_HOME) ||
        join(homedir(), ".local", "share");
  return SLOTWISE_KEY_DIR || join(data, "slotwise", "keys");
}

/** Turns a failure with this code into `undefined`. */
const unless = (code: string) => (error: NodeJS.ErrnoException) => {
  if (error.code !== code) throw error;
  return undefined;
};

/** Writes a private file, whole or not at all. If another process is first, its file counts. */
async function createOnce(path: string, contents: Bytes | AsyncIterable<Bytes>): Promise<void> {
  const draft = `${path}.${randomUUID()}.part`;
  try {
    await fs.writeFile(draft, contents, { mode: 0o600, flag: "wx", flush: true });
    await fs.link(draft, path).catch(unless("EEXIST"));
  } finally {
    await fs.rm(draft, { force: true });
  }
}

export async function folderStore(origin: string, digest: string, keyDir?: string): Promise<Store> {
  const server = createHash("sha256").update(origin).digest("hex").slice(0, 32);
  const folder = join(keyDir ?? defaultFolder(), `node-${digest.slice(0, 32)}-${server}`);
  const [secret, keys] = [join(folder, "secret.key"), join(folder, "eval.keys")];
  await fs.mkdir(folder, { recursive: true, mode: 0o700 });
  return {
    async secret(make) {
      const found = await fs.readFile(secret).catch(unless("ENOENT"));
      if (found) return found;
      // Evaluation keys that outlived their secret are of no use.
      await fs.rm(keys, { force: true });
      await createOnce(secret, await make());
      return fs.readFile(secret);
    },

    async keys(): Promise<KeyFile | undefined> {
      const file = await fs.open(keys).catch(unless("ENOENT"));
      if (!file) return undefined;
      try {
        const [{ size }, checksum] = [await file.stat(), new Uint8Array(32)];
        await file.read(checksum, 0, 32, Math.max(size - 32, 0));
        const stream = () => Readable.toWeb(createReadStream(keys)) as ReadableStream<Bytes>;
        return { size, checksum, stream };
      } finally {
        await file.close();
      }
    },

    saveKeys: (pieces) => createOnce(keys, pieces),
    dropKeys: () => fs.rm(keys, { force: true }),
    forget: () => fs.rm(folder, { recursive: true, force: true }),
  };
}
