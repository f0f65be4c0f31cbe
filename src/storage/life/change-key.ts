import type { Data } from "../../encoding/data.js";
import { refusalOf } from "../move-mark.js";
import { HEADER_KEY } from "../seal.js";
import { checkNewKey, commitUnder, type DeviceStore, openHeader, opensWith } from "./sealed-store.js";
import { sealHeader, withStore } from "./sealed-store.js";

/**
 * Puts a store under another pickle key, in one commit. A device that is open on it must be opened again with the new
 * key. If the store is under the new key already, nothing is done, so the call can be repeated after any failure.
 *
 * The key that seals the records stays, and the old pickle key opens it in any earlier copy of the store.
 * `copyDevice` replaces that key too.
 * @throws {OlmError} `BAD_PICKLE_KEY`, `UNKNOWN_SOURCE` if the store is empty, `STORE_MOVED`, or an error of the store.
 */
export function changePickleKey(place: DeviceStore, newPickleKey: Data): Promise<void> {
  return withStore(place, "The store and its key", async (found) => {
    const { store, header, pickleKey } = found;
    if (header.mark) throw refusalOf(header.mark);
    if (opensWith(header, newPickleKey)) return;
    const sealer = openHeader(header, pickleKey);
    try {
      checkNewKey(found, newPickleKey);
      await commitUnder(store, header.version, [[HEADER_KEY, sealHeader(sealer, newPickleKey)]]);
    } finally {
      sealer.wipe();
    }
  });
}
