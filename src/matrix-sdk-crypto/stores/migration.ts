import { wipe } from "../../encoding/bytes.js";
import { copyData } from "../../encoding/data.js";
import type * as deferred from "../deferred.js";
import { Freeable } from "../freeable.js";
import type { JsLogger } from "../logging.js";
import type { BaseMigrationData, PickledInboundGroupSession, PickledSession } from "./migration-data.js";
import type { Unlocked } from "./secret.js";
import { StoreHandle } from "./store-handle.js";

/** The caller may wipe the key and free the handle as soon as its call has returned. */
async function migrating(
  pickleKey: unknown,
  storeHandle: unknown,
  work: (code: typeof deferred, key: Uint8Array, target: Unlocked) => Promise<void>,
): Promise<void> {
  const key = copyData(pickleKey, "The pickle key");
  let release: (() => void) | undefined;
  try {
    const lease = StoreHandle.lease(storeHandle);
    release = lease.release;
    await work(await import("../deferred.js"), key, lease);
  } finally {
    release?.();
    wipe(key);
  }
}

/** Takes in the libolm store of matrix-js-sdk 36 and earlier. Each call is atomic, and may be repeated. */
export class Migration extends Freeable {
  /** Comes first. The account's keys are uploaded again, and its `deviceCreationTimeMs` is 0. */
  static migrateBaseData(
    data: BaseMigrationData,
    pickleKey: Uint8Array,
    storeHandle: StoreHandle,
    logger?: JsLogger,
  ): Promise<void> {
    return migrating(pickleKey, storeHandle, (code, key, target) => code.migrateBaseData(data, key, target, logger));
  }

  /** One pickle that does not open fails the batch. */
  static migrateOlmSessions(
    sessions: PickledSession[],
    pickleKey: Uint8Array,
    storeHandle: StoreHandle,
    logger?: JsLogger,
  ): Promise<void> {
    return migrating(pickleKey, storeHandle, (code, key, target) =>
      code.migrateOlmSessions(sessions, key, target, logger),
    );
  }

  /** One pickle that does not open fails the batch. */
  static migrateMegolmSessions(
    sessions: PickledInboundGroupSession[],
    pickleKey: Uint8Array,
    storeHandle: StoreHandle,
    logger?: JsLogger,
  ): Promise<void> {
    return migrating(pickleKey, storeHandle, (code, key, target) =>
      code.migrateMegolmSessions(sessions, key, target, logger),
    );
  }
}
