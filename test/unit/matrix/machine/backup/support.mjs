// Devices of one user on a homeserver in memory, with a clock that the test moves.
import * as sdk from "@matrix-org/matrix-sdk-crypto-wasm";
import { MemoryStore, OlmDevice } from "olm-ts/device";
import { MatrixCrypto } from "olm-ts/matrix";
import { INTERNAL } from "../../../../../src/state/internal.js";
import { group } from "../../../../support/device.mjs";
import { Homeserver } from "../../../../support/homeserver/index.mjs";

export const USER = "@alice:test";
export const DAY = 86_400_000;
export const ALGORITHM = "m.megolm_backup.v1.curve25519-aes-sha2";

/** One session of real libolm. In another room it is another key. */
export const session = group(2);
export const keyIn = (roomId, index = 0) => session.entry({ room_id: roomId, session_key: session.exportAt(index) });
export const manyKeys = (count, name = "room") => Array.from({ length: count }, (_, i) => keyIn(`!${name}${i}:test`));
export const counts = (some) => ({ added: 0, improved: 0, kept: 0, failed: 0, ...some });
export const refusal = (status, errcode) => Object.assign(new Error(`${status} ${errcode}`), { status, errcode });

class Login {
  requests = [];
  warnings = [];
  /** Stands between the device and the server. */
  intercept = (request, forward) => forward(request);

  async restart(options) {
    const { store, clock, deviceId } = this;
    this.device = await OlmDevice.open({ store, pickleKey: "a key for tests only", now: () => clock.now });
    const request = async (request) => (this.requests.push(request), this.intercept(request, this.forward));
    const onWarning = ({ code }) => this.warnings.push(code);
    this.crypto = await MatrixCrypto.open({
      device: this.device,
      userId: USER,
      deviceId,
      request,
      onWarning,
      ...options,
    });
    this.backup = this.crypto.backup;
    this.database = this.device[INTERNAL]();
  }

  /** Has `answer(request, forward)` deal with the requests whose method and path match. */
  on(pattern, answer) {
    this.intercept = (request, forward) =>
      pattern.test(`${request.method} ${decodeURIComponent(request.path)}`)
        ? answer(request, forward)
        : forward(request);
  }

  heal() {
    this.intercept = (request, forward) => forward(request);
  }

  /** The number of keys in each upload since the last call. */
  uploads() {
    const uploads = this.requests
      .splice(0)
      .filter(({ method, path }) => method === "PUT" && path.includes("room_keys/keys"));
    return uploads.map(({ body }) => Object.values(body.rooms).flatMap(({ sessions }) => Object.keys(sessions)).length);
  }

  async owesBackup() {
    return (await this.crypto.owedWork()).find(({ kind }) => kind === "backup");
  }

  records(kind) {
    return this.store.list(`json/matrix-${kind}/`, { limit: 10_000 });
  }
}

export class Account {
  clock = { now: 1_800_000_000_000 };
  server = new Homeserver({ now: () => this.clock.now });
  #logins = 0;

  async logIn(options) {
    await sdk.initAsync();
    const deviceId = `DEVICE${++this.#logins}`;
    const forward = this.server.login(USER, deviceId);
    const login = Object.assign(new Login(), { clock: this.clock, store: new MemoryStore(), deviceId, forward });
    await login.restart(options);
    await login.crypto.flush();
    login.requests.length = 0;
    return login;
  }

  get user() {
    return this.server.user(USER);
  }

  get backup() {
    return this.user.backups.at(-1);
  }

  /** What the current backup holds, by room, as the Rust SDK decrypts it with this `BackupKey`. */
  backedUp(key) {
    const theirs = sdk.BackupDecryptionKey.fromBase64(key.secret());
    const opened = ({ session_data: data }) => JSON.parse(theirs.decryptV1(data.ephemeral, data.mac, data.ciphertext));
    return new Map([...this.backup.rooms].map(([roomId, sessions]) => [roomId, [...sessions.values()].map(opened)]));
  }

  /** All that setting up could change on the server. */
  snapshot() {
    const { accountData, crossSigningKeys, backups, signatures } = this.user;
    return structuredClone({ accountData, crossSigningKeys, backups, signatures });
  }
}

/** An account whose one device has made a backup. */
export async function withBackup() {
  const account = new Account();
  const first = await account.logIn();
  const { key } = await first.backup.create();
  await first.crypto.flush();
  first.requests.length = 0;
  return { account, first, key };
}
