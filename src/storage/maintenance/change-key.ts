import type { Data } from "../../encoding/data.js";
import { moveError } from "../move-mark.js";
import { HEADER_KEY } from "../seal.js";
import { checkNewKey, commitUnder, type DeviceStore, openHeader, opensWith } from "./sealed-store.js";
import { sealHeader, withDeviceStore } from "./sealed-store.js";

/**
 * Puts a store under another pickle key, in one commit. Keep both keys until it has succeeded; after a failure the call
 * can be repeated. A device that is open fails with `BAD_PICKLE_KEY` until it is opened again with the new key.
 *
 * The pickle key protects only the store's header, which holds the key that seals the records, and that sealing key
 * stays. So whoever has the old key and an old copy of the store can read new records too. `copyDevice` replaces both
 * keys. Neither takes back what an old copy shows, which includes the identity keys: if a copy and its key have both
 * leaked, log the device out.
 * @throws {OlmError} `BAD_PICKLE_KEY`, `UNKNOWN_SOURCE` if the store is empty, `STORE_MOVED`, or an error of the store.
 */
export function changePickleKey(place: DeviceStore, newPickleKey: Data): Promise<void> {
  return withDeviceStore(place, "The store and its key", async (found) => {
    const { store, header, pickleKey } = found;
    if (header.mark) throw moveError(header.mark);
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
