// The clients that keep each key in a pickle, all under one pickle key.
import { sha256 } from "../../crypto/hashes/sha2.js";
import { wipe } from "../../encoding/bytes.js";
import { copyData, type Data } from "../../encoding/data.js";
import { isWrongPickleKey, OlmError } from "../../errors.js";
import { identityKeysOf } from "../../olm/account-keys.js";
import type { Layouts, Warned, Warning } from "../../pickle/format.js";
import { accountLayouts } from "../../pickle/layouts.js";
import { readPickle } from "../../pickle/pickle.js";
import { wipeAccount } from "../../state/account.js";
import { type Client, type Owner, type Source, type Table, type UnlockedSource, unreadableAccount } from "../source.js";

export interface PickleStore {
  readonly client: Client;
  readonly accountPickle: string;
  /** The pickle keys to try when the caller gives none. */
  readonly defaultKeys: readonly string[];
  readonly tables: readonly Table[];
  /** Reads what the client knows of devices, trust and secrets. Most stores tell their owner only by these keys. */
  contacts?(own: OwnKeys): Promise<Contacts>;
}

export interface OwnKeys {
  readonly ed25519: string;
}

export interface Contacts {
  readonly owner?: Owner | undefined;
  /** Identities, then devices, then secrets: each is checked against those before. */
  readonly tables: readonly Table[];
}

/** The key is proved by the account that it opens. */
function unlockWith({ client, accountPickle, tables }: PickleStore, pickleKey: Data): UnlockedSource {
  const key = copyData(pickleKey, "The source's pickle key");
  // From 0.26, matrix-nio rewrites each row under the hash of the key as it loads it, so a store may hold both.
  const keys = client === "matrix-nio" ? [key, sha256(key)] : [key];
  function open<State>(layouts: Layouts<State>, pickle: unknown, options: Warned): State {
    let failure: unknown;
    for (const key of keys) {
      try {
        return readPickle(layouts, pickle, key, options);
      } catch (error) {
        if (!isWrongPickleKey(error)) throw error;
        failure = error;
      }
    }
    throw failure;
  }
  try {
    const warnings: Warning[] = [];
    const account = open(accountLayouts, accountPickle, { onWarning: (warning) => warnings.push(warning) });
    const wipeAll = () => {
      wipe(...keys);
      wipeAccount(account);
    };
    return { client, account, warnings, tables, pickleKey: key, open, wipe: wipeAll };
  } catch (error) {
    wipe(...keys);
    throw error;
  }
}

function unlock(store: PickleStore, pickleKey: Data | undefined): UnlockedSource {
  for (const candidate of pickleKey === undefined ? store.defaultKeys : [pickleKey]) {
    try {
      return unlockWith(store, candidate);
    } catch (error) {
      if (!isWrongPickleKey(error)) throw unreadableAccount(store.client, error);
    }
  }
  const fault = pickleKey === undefined ? "needs its pickle key" : "has another pickle key, or is damaged";
  throw new OlmError("BAD_PICKLE_KEY", `The ${store.client} account ${fault}`);
}

export const pickleSource = (store: PickleStore): Source => ({
  async unlock(pickleKey) {
    const source = unlock(store, pickleKey);
    try {
      const { owner, tables = [] } = (await store.contacts?.(identityKeysOf(source.account))) ?? {};
      return { ...source, owner, tables: [...source.tables, ...tables] };
    } catch (error) {
      source.wipe();
      throw error;
    }
  },
});
