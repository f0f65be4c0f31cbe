// A device that waits on the server, and receives room keys while its user has no other (MSC3814).
import { requireString } from "../../encoding/arguments.js";
import { decodeBase64, encodeBase64 } from "../../encoding/base64.js";
import { wipe, withSecret } from "../../encoding/bytes.js";
import { getDehydrationKey, putDehydrationKey } from "../../matrix/machine/dehydration/records.js";
import type { Rehydration } from "../../matrix/machine/dehydration/rehydrate.js";
import { parseJson, parseJsonArray, requireInstance } from "../arguments.js";
import { Freeable } from "../freeable.js";
import type { Runtime } from "../runtime/runtime.js";
import { deviceIdOf, type DeviceId } from "../values/ids.js";
import { PutDehydratedDeviceRequest } from "../values/requests.js";
import { RoomKeyInfo } from "../values/room-keys.js";
import { DehydratedDeviceKey } from "../values/secrets.js";
import type { DecryptionSettings } from "../values/settings.js";

async function withKey<Result>(key: unknown, use: (bytes: Uint8Array) => Promise<Result>): Promise<Result> {
  const bytes = decodeBase64(requireInstance(key, DehydratedDeviceKey, "The dehydration key").toBase64(), "The key");
  try {
    return await use(bytes);
  } finally {
    wipe(bytes);
  }
}

export class DehydratedDevice extends Freeable {
  readonly #runtime: Runtime;

  /** @internal */
  constructor(runtime: Runtime) {
    super();
    this.#runtime = runtime;
  }

  /** Makes the device's keys, and seals them under `key`. It needs the private self-signing key. */
  async keysForUpload(initialDeviceDisplayName: string, key: DehydratedDeviceKey): Promise<PutDehydratedDeviceRequest> {
    const name = requireString(initialDeviceDisplayName, "The display name");
    const body = await withKey(key, (bytes) =>
      this.#runtime.run(async (machine) =>
        (await import("../deferred.js")).createDehydratedDevice(machine, bytes, name),
      ),
    );
    return new PutDehydratedDeviceRequest(JSON.stringify(body));
  }
}

export class RehydratedDevice extends Freeable {
  readonly #runtime: Runtime;
  readonly #device: Rehydration;

  /** @internal */
  constructor(runtime: Runtime, device: Rehydration) {
    super();
    this.#runtime = runtime;
    this.#device = device;
  }

  /**
   * Moves the room keys in one page of the device's events, a JSON array, into the machine's store. The settings make no
   * difference, since room keys are taken from any device.
   */
  receiveEvents(toDeviceEvents: string, decryptionSettings?: DecryptionSettings | null): Promise<RoomKeyInfo[]>;
  async receiveEvents(toDeviceEvents: string): Promise<RoomKeyInfo[]> {
    const events = parseJsonArray(toDeviceEvents, "The to-device events");
    const { roomKeys, failures } = await this.#runtime.run(() => this.#device.receive(events));
    for (const { error } of failures)
      this.#runtime.warn(`An event for the dehydrated device was refused: ${error.message}`);
    return roomKeys.map((key) => new RoomKeyInfo(key));
  }

  /** Wipes the device's private keys. */
  override free(): void {
    this.#device.wipe();
  }
}

export class DehydratedDevices extends Freeable {
  readonly #runtime: Runtime;

  /** @internal */
  constructor(runtime: Runtime) {
    super();
    this.#runtime = runtime;
  }

  create(): Promise<DehydratedDevice> {
    return this.#runtime.run(() => Promise.resolve(new DehydratedDevice(this.#runtime)));
  }

  /** @param deviceData The JSON text of the server's `device_data`. */
  async rehydrate(key: DehydratedDeviceKey, deviceId: DeviceId, deviceData: string): Promise<RehydratedDevice> {
    const runtime = this.#runtime.checkOpen();
    const [id, data] = [deviceIdOf(deviceId), parseJson(deviceData, "The device data").value];
    return withKey(key, (bytes) =>
      runtime.run(async (machine) => {
        const deferred = await import("../deferred.js");
        return new RehydratedDevice(runtime, await deferred.Rehydration.open(machine, bytes, id, data));
      }),
    );
  }

  async getDehydratedDeviceKey(): Promise<DehydratedDeviceKey | undefined> {
    const key = await this.#runtime.transact(getDehydrationKey);
    return key && new DehydratedDeviceKey(withSecret(key, encodeBase64));
  }

  saveDehydratedDeviceKey(key: DehydratedDeviceKey): Promise<void> {
    return withKey(key, (bytes) => this.#putKey(bytes));
  }

  deleteDehydratedDeviceKey(): Promise<void> {
    return this.#putKey(undefined);
  }

  #putKey(key: Uint8Array | undefined): Promise<void> {
    return this.#runtime.transact((tx) => {
      putDehydrationKey(tx, key);
    });
  }
}
