// A device that the server has added to an honest user. It runs the real library, accepts every verification, says yes
// to every code, and asks for every secret and room key.
import { OlmDevice } from "olm-ts/device";
import { MatrixCrypto } from "olm-ts/matrix";
import { API, ENCRYPTED } from "../world/constants.mjs";
import { bytesFor } from "../world/random.mjs";
import { PICKLE_KEY } from "./our-device.mjs";

const YES = { compare: () => true };
const ignore = () => undefined;

export class Spy {
  #since = 0;

  static async join(world, userId) {
    const transport = world.server.login(userId, "SPY");
    const request = async (request) => {
      const reply = await transport(request);
      if (reply.one_time_keys) world.ledger.handedOut(reply);
      return reply;
    };
    const device = await OlmDevice.open({ pickleKey: PICKLE_KEY, random: bytesFor("spy"), now: () => world.time });
    const onVerificationRequest = (asking) => asking.accept(YES).catch(ignore);
    const options = { shareSecrets: true, keyRequests: true, onVerificationRequest };
    const crypto = await MatrixCrypto.open({ device, userId, deviceId: "SPY", request, ...options });
    await crypto.flush();
    return Object.assign(new Spy(), { world, userId, crypto, transport });
  }

  async sync() {
    const sync = await this.transport({ method: "GET", path: `${API}/sync?since=${this.#since}` });
    this.#since = sync.next_batch;
    await this.crypto.receiveSync(sync);
    for (const [roomId, { timeline }] of Object.entries(sync.rooms.join)) {
      for (const event of timeline.events)
        if (event.type === ENCRYPTED) await this.crypto.decryptRoomEvent(roomId, event).catch(ignore);
    }
    await this.crypto.flush();
  }

  async pry({ userId, deviceId }) {
    // It asks only the devices that it has verified.
    for (const own of await this.crypto.getDevices([this.userId])) await this.crypto.setDeviceTrust(own, "verified");
    this.crypto.verify(userId, { deviceId, ...YES }).catch(ignore);
    await this.crypto.crossSigning.requestSecrets();
    await this.sync();
  }
}
