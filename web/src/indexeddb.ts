// Keys in a browser's IndexedDB.
//
// Each record's key is [origin, digest, ...]: then "secret", or "keys" for the name of the set of
// evaluation keys that is complete, or "pieces" with a set's name and a piece's number.

import { type Bytes, type Store, keyFile } from "./platform.js";

const TABLE = "keys";

function result<T>(request: IDBRequest<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });
}

/** Runs `work` as one transaction, and waits until it is stored. */
async function transact<T>(work: (table: IDBObjectStore) => T | Promise<T>): Promise<T> {
  const opening = indexedDB.open("slotwise", 1);
  opening.onupgradeneeded = () => opening.result.createObjectStore(TABLE);
  const database = await result(opening);
  try {
    const transaction = database.transaction(TABLE, "readwrite");
    const committed = new Promise((resolve, reject) => {
      transaction.oncomplete = resolve;
      transaction.onabort = () => reject(transaction.error);
    });
    return (await Promise.all([work(transaction.objectStore(TABLE)), committed]))[0];
  } finally {
    database.close();
  }
}

export function indexedStore(origin: string, digest: string): Store {
  const key = (...rest: IDBValidKey[]) => [origin, digest, ...rest];
  // An array sorts after every text and number.
  const below = (...rest: IDBValidKey[]) => IDBKeyRange.bound(key(...rest), key(...rest, []));
  return {
    async secret(make) {
      const find = (table: IDBObjectStore) => result<Bytes | undefined>(table.get(key("secret")));
      const found = await transact(find);
      if (found) return found;
      const made = await make();
      return transact(async (table) => (await find(table)) ?? (table.add(made, key("secret")), made));
    },

    async keys() {
      const pieces = await transact(async (table) => {
        const set = await result<string | undefined>(table.get(key("keys")));
        return set && result<Blob[]>(table.getAll(below("pieces", set)));
      });
      // These blobs stay on the disk, and an upload streams them from there.
      return pieces ? keyFile(new Blob(pieces)) : undefined;
    },

    async saveKeys(pieces) {
      const set = crypto.getRandomValues(new Uint32Array(4)).join("-");
      try {
        let number = 0;
        for await (const piece of pieces) {
          await transact((table) => table.put(new Blob([piece]), key("pieces", set, number++)));
        }
      } catch (error) {
        await transact((table) => table.delete(below("pieces", set)));
        throw error;
      }
      await transact(async (table) => {
        // Another tab may have finished first, and a closed one may have left pieces behind.
        const kept = (await result<string | undefined>(table.get(key("keys")))) ?? set;
        table.put(kept, key("keys"));
        table.delete(IDBKeyRange.bound(key("pieces"), key("pieces", kept)));
        table.delete(IDBKeyRange.bound(key("pieces", kept, []), key("pieces", [])));
      });
    },

    dropKeys: () =>
      transact((table) => {
        table.delete(key("keys"));
        table.delete(below("pieces"));
      }),

    forget: () => transact((table) => void table.delete(below())),
  };
}
