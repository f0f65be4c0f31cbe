// A store on a Map. With a real database, each method is one transaction, and the version is 12 or more random bytes.
import assert from "node:assert";
import { OlmDevice } from "olm-ts/device";

class MapStore {
  #records = new Map();
  #commits = 0;

  async get(keys) {
    return keys.map((key) => {
      const record = this.#records.get(key);
      return record && { ...record, value: record.value.slice() };
    });
  }

  async list(prefix, { limit, after = "" }) {
    const keys = [...this.#records.keys()].filter((key) => key.startsWith(prefix) && key > after);
    return this.get(keys.sort().slice(0, limit));
  }

  async commit({ conditions, writes }) {
    for (const [key, version] of conditions) {
      if ((this.#records.get(key)?.version ?? null) !== version) return { ok: false };
    }
    const version = String(++this.#commits);
    for (const [key, value] of writes) {
      if (value === null) this.#records.delete(key);
      else this.#records.set(key, { key, value: new Uint8Array(value), version });
    }
    return { ok: true, version };
  }
}

const store = new MapStore();
const pickleKey = crypto.getRandomValues(new Uint8Array(32));
const first = await OlmDevice.open({ store, pickleKey });
const second = await OlmDevice.open({ store, pickleKey });
assert.equal(second.deviceEd25519Key, first.deviceEd25519Key);
