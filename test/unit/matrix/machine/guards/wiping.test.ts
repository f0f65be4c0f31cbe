// Wipes that the memory watch cannot see: of copies that reach no primitive, and of the state of an HMAC.
import { hkdfSync } from "node:crypto";
import { engine } from "#engine";
import { hmac } from "@noble/hashes/hmac.js";
import { Account } from "olm-ts";
import { OlmDevice } from "olm-ts/device";
import { decryptKeyFile, encryptKeyFileStream, SecretStorageKey } from "olm-ts/matrix";
import { afterEach, describe, expect, it, vi } from "vitest";
import { runSync } from "../../../../../src/crypto/procedure.js";
import { platformRandom } from "../../../../../src/crypto/random.js";
import { noteImportedHandshake } from "../../../../../src/device/olm/receive.js";
import { withRoomTag } from "../../../../../src/matrix/formats/backup/room-tag.js";
import { encryptKeyFileSync } from "../../../../../src/matrix/formats/blocking.js";
import { openDeviceData } from "../../../../../src/matrix/formats/dehydrated-device.js";
import { decodeRecoveryKey, encodeRecoveryKey } from "../../../../../src/matrix/formats/secrets/recovery-key.js";
import { createOutboundSession } from "../../../../../src/olm/handshake.js";
import { INTERNAL } from "../../../../../src/state/internal.js";
import { Database } from "../../../../../src/storage/database.js";
import { withPlaintext } from "../../../../../src/storage/maintenance/sealed-store.js";
import { readText } from "../../../../../src/storage/record-type.js";
import { Account as ServerAccount, DAY } from "../backup/support.mjs";
import { rejectionCode } from "../../../../support/matrix/rejection.js";
import { ROOM } from "../../../../support/matrix/accounts.js";

const SECRET = "a secret that has thirty-two B..";
afterEach(() => vi.restoreAllMocks());

/** How many arrays that hold the secret are zeroed during `work`. */
async function wipesOf(secret, work) {
  const arrays = Object.getPrototypeOf(Uint8Array).prototype;
  const { fill } = arrays;
  let count = 0;
  const spy = vi.spyOn(arrays, "fill").mockImplementation(function (...args) {
    const bytes = Buffer.from(this.buffer, this.byteOffset, this.byteLength);
    if (args.length === 1 && args[0] === 0 && bytes.includes(secret)) count++;
    return fill.apply(this, args);
  });
  await work();
  spy.mockRestore();
  return count;
}

describe("a copy is wiped", () => {
  it("of a stored secret, and of the text that is compared with it", async () => {
    const key = await SecretStorageKey.create();
    const encrypted = await key.encrypt("name", SECRET);
    expect(await wipesOf(SECRET, () => key.decrypt("name", encrypted))).toBe(2);
  });

  it("of a recovery key in its frame", async () => {
    const text = encodeRecoveryKey(new TextEncoder().encode(SECRET));
    expect(await wipesOf(SECRET, () => decodeRecoveryKey(text))).toBe(1);
  });

  it("of the session key that a room's tag is made with", async () => {
    expect(await wipesOf(SECRET, () => withRoomTag({ room_id: ROOM, session_key: SECRET, shared_history: true }))).toBe(
      1,
    );
  });

  it("of the key to a dehydrated device's pickle", async () => {
    const key = new Uint8Array(32).fill(7);
    const pickleKey = Buffer.from(hkdfSync("sha256", key, "DRY", "dehydrated-device-pickle-key", 32));
    const data = { algorithm: "org.matrix.msc3814.v1.olm", device_pickle: Account.create().pickle(pickleKey) };
    const derived = vi.spyOn(engine, "hkdfSha256");
    await openDeviceData(data, "DRY", key);
    expect(derived.mock.results[0].value).toEqual(new Uint8Array(32));
  });

  it("of the dehydration key that a start or a weekly replacement has read", async () => {
    const account = new ServerAccount();
    const { crypto } = await account.logIn();
    const { recoveryKey } = await crypto.setUpRecovery({ keepSigningKeys: true });
    await crypto.dehydration.start({ recoveryKey });
    const steps = vi.spyOn(Database.prototype, "transact");
    await crypto.dehydration.start({ recoveryKey });
    account.clock.now += 7 * DAY;
    await crypto.flush();
    const results = await Promise.all(steps.mock.results.map(({ value }) => value));
    const keys = results.filter((result) => ArrayBuffer.isView(result)).map((key) => [...key]);
    expect(keys).toEqual(Array(2).fill(Array(32).fill(0)));
  });

  it("of a record that is lent, and of a text in one", () => {
    const [record, text] = [Buffer.from(SECRET), Buffer.from(SECRET)];
    expect(withPlaintext({ openBytes: () => record }, {}, String)).toBe(SECRET);
    expect(readText({ uint32: () => 32, bytes: () => text }, "text")).toBe(SECRET);
    expect([record, text]).toEqual([Buffer.alloc(32), Buffer.alloc(32)]);
  });

  it("of the root key of an imported session's handshake", async () => {
    const bob = Account.create();
    bob.generateFallbackKey();
    const [alice, account] = [Account.create(), bob].map((each) => each[INTERNAL]().state);
    const theirKeys = [account.identityKey.publicKey, account.fallbackKeys[0].keyPair.publicKey];
    const state = runSync(createOutboundSession(alice, ...theirKeys, 1, platformRandom));
    const macs = vi.spyOn(engine, "hmacSha256");
    await noteImportedHandshake({ key() {}, put() {} }, account, state);
    // The handshake's id is the last HMAC, and the root key is its key.
    expect([...macs.mock.lastCall[0]]).toEqual(Array(32).fill(0));
  });
});

describe("the state of an HMAC is destroyed", () => {
  const refuse = () => Promise.reject(new Error("full"));

  it.each([
    [
      "when a key file cannot be written",
      () => expect(encryptKeyFileStream([], "words", refuse, { rounds: 100_000 })).rejects.toThrow("full"),
    ],
    [
      "when a key file is cut off",
      async () => {
        const cut = encryptKeyFileSync("[]".padEnd(200_000), "words", 1).slice(0, -100);
        expect(await rejectionCode(decryptKeyFile(cut, "words"))).toBe("BAD_KEY_FILE");
      },
    ],
    ["when a device is closed", async () => (await OlmDevice.open({ pickleKey: "key" })).close()],
  ])("%s", async (_, work) => {
    const made = vi.spyOn(hmac, "create");
    await work();
    expect(made).toHaveBeenCalled();
    for (const { value } of made.mock.results) expect(() => value.update(new Uint8Array(1))).toThrow(/destroyed/);
  });
});
