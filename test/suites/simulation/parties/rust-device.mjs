// A client on the real matrix-sdk-crypto-wasm. It draws its own random bytes, so its seeds replay only in outline.
import * as sdk from "@matrix-org/matrix-sdk-crypto-wasm";
import { RustClient } from "../../../support/rust-sdk/rust-client.mjs";
import { beginMessage } from "../checks/sending.mjs";
import { serve } from "../world/network.mjs";
import { HonestDevice } from "./device.mjs";

const userIds = (ids = []) => ids.map((id) => new sdk.UserId(id));

export class RustDevice extends HonestDevice {
  isOurs = false;
  #client;

  /** The server's faults strike it too, but it never crashes. */
  async #try(work) {
    const { world, userId, deviceId } = this;
    if (!this.#client) {
      await sdk.initAsync();
      const machine = await sdk.OlmMachine.initialize(new sdk.UserId(userId), new sdk.DeviceId(deviceId));
      this.curve25519 = machine.identityKeys.curve25519.toBase64();
      const request = (request) => serve(world, this, request);
      this.#client = Object.assign(new RustClient(), { userId, deviceId, machine, request });
    }
    return work(this.#client).catch((error) => (error.isInjected ? undefined : Promise.reject(error)));
  }

  flush() {
    return this.#try((client) => client.flush());
  }

  sync() {
    return this.#try(async (client) => {
      const sync = await this.fetchSync();
      await client.machine.receiveSyncChanges(
        JSON.stringify(sync.toDevice),
        new sdk.DeviceLists(userIds(sync.lists.changed), userIds(sync.lists.left)),
        new Map(Object.entries(sync.raw.device_one_time_keys_count)),
        new Set(sync.raw.device_unused_fallback_key_types),
      );
      this.acknowledge(sync);
      await client.flush();
      return true;
    });
  }

  async read(roomId, event) {
    const plain = await this.#client.decrypt(roomId, event).catch(() => undefined);
    const message = this.world.ledger.messages.get(event.content.ciphertext);
    const isRight = !plain || plain.content.body === message.body;
    this.world.expect(isRight, "safety/content", () => `${this} read "${message.body}" as something else`);
    return Boolean(plain);
  }

  say({ roomId }) {
    return this.#try(async (client) => {
      // Its default settings mark every key for sharing.
      const message = { ...beginMessage(this, roomId), isShareable: true };
      await client.track(message.members);
      const content = await client.shareAndEncrypt(roomId, message.members, { body: message.body });
      this.world.ledger.addMessage(message, content);
      message.event = await this.post(roomId, content);
      return message;
    });
  }

  discardRoomKey(roomId) {
    return this.#try(({ machine }) => machine.invalidateGroupSession(new sdk.RoomId(roomId)));
  }

  stop() {
    this.#client?.machine.close();
  }
}
