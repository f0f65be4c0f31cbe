// A secret that is found in some array once the work is done, and its device closed, is one that was left behind.
import { pbkdf2Sync } from "node:crypto";
import { InboundGroupSession, OutboundGroupSession } from "olm-ts";
import * as matrix from "olm-ts/matrix";
import { describe, expect, it } from "vitest";
import * as blocking from "../../../../../src/matrix/formats/blocking.js";
import { encodeRecoveryKey } from "../../../../../src/matrix/formats/secrets/recovery-key.js";
import { takeKeyRequest } from "../../../../../src/matrix/machine/key-requests/answer.js";
import { encryptForEach } from "../../../../../src/matrix/machine/olm/encrypt.js";
import { receiveToDevice } from "../../../../../src/matrix/machine/olm/receiving/receive.js";
import { decryptEvent, senderOfEvent } from "../../../../../src/matrix/machine/rooms/decrypt.js";
import { encryptOn } from "../../../../../src/matrix/machine/rooms/encrypt.js";
import { INTERNAL } from "../../../../../src/state/internal.js";
import { MemoryWatch } from "../../../../support/secrets/memory-watch.mjs";
import { roomEvent } from "../../../../support/matrix/accounts.js";
import { ALICE, Bench, createSession, deviceOf, known, MEGOLM, ROOM, targetOf, writerOf } from "./support.js";

const TEXT = "a plaintext that is two blocks long, and more";
const WORDS = "a passphrase of thirty-two bytes";
const bytesOf = (base64) => Buffer.from(base64, "base64");

/** `work` may give secrets that only its result reveals, by name. Only secrets that match `only` count. */
async function expectNothingLeft(work, only = /./) {
  const watch = new MemoryWatch();
  for (const [name, text] of [
    ["plaintext", TEXT],
    ["passphrase", WORDS],
  ])
    watch.know(name, Buffer.from(text));
  for (const [name, secret] of Object.entries((await watch.until(work)) ?? {})) watch.know(name, secret);
  expect(watch.leftovers.filter((name) => only.test(name))).toEqual([]);
}

describe("no secret is left behind", () => {
  const file = new Uint8Array(40);

  it.each([
    [matrix.encryptAttachment, matrix.decryptAttachment],
    [blocking.encryptAttachmentSync, blocking.decryptAttachmentSync],
  ])("by an attachment", (encrypt, decrypt) =>
    expectNothingLeft(async () => {
      const { data, info } = await encrypt(file);
      await decrypt(data, info);
      return { key: bytesOf(info.key.k) };
    }),
  );

  const fileKeysOf = (text) => {
    const header = bytesOf(text.split("\n")[1]);
    return { keys: pbkdf2Sync(WORDS, header.subarray(1, 17), header.readUInt32BE(33), 64, "sha512") };
  };

  it("by a key file that is written and read in one call", () =>
    expectNothingLeft(() => {
      const text = blocking.encryptKeyFileSync(TEXT, WORDS, 1);
      blocking.decryptKeyFileSync(text, WORDS);
      return fileKeysOf(text);
    }));

  it("by a key file that is read, even if it ends in mid-entry", async () => {
    const [whole, cut] = [`["${TEXT}"]`, `["${TEXT}`].map((json) => blocking.encryptKeyFileSync(json, WORDS, 1));
    await expectNothingLeft(async () => (await matrix.decryptKeyFile(whole, WORDS), fileKeysOf(whole)));
    await expectNothingLeft(() =>
      expect(matrix.decryptKeyFile(cut, WORDS))
        .rejects.toThrow(/not JSON/)
        .then(() => {}),
    );
  });

  it("by a key file that is written", () =>
    expectNothingLeft(async () => fileKeysOf(await matrix.encryptKeyFile([{ TEXT }], WORDS, { rounds: 100_000 }))));

  it("by secret storage, but for the key that its object holds", async () => {
    const key = await matrix.SecretStorageKey.create();
    await expectNothingLeft(
      async () => void (await key.decrypt("name", await key.encrypt("name", TEXT))),
      /plaintext|output/,
    );
  });

  it("by writing a recovery key, or by making cross-signing keys", async () => {
    await expectNothingLeft(() => {
      const key = new Uint8Array(32).map((_, i) => TEXT.charCodeAt(i));
      encodeRecoveryKey(key);
      key.fill(0);
    });
    await expectNothingLeft(() => ({ seed: bytesOf(matrix.createCrossSigningKeys()["m.cross_signing.master"]) }));
  });

  it("by a backup entry", async () => {
    const key = matrix.BackupKey.create();
    const session_key = InboundGroupSession.fromSessionKey(OutboundGroupSession.create().sessionKey()).exportAt(0);
    await expectNothingLeft(() => {
      key.encryptEntry({ session_key, TEXT });
      return { ratchet: bytesOf(session_key).subarray(5, 133) };
    });
  });

  it("by taking a backup key in and out, but for the key that its object holds", async () => {
    const secret = matrix.BackupKey.create().secret();
    await expectNothingLeft(() => {
      const key = matrix.BackupKey.fromSecret(secret);
      key.recoveryKey();
      key[INTERNAL]().privateKey.fill(0);
    });
  });

  it("by forwarding a room key", async () => {
    const bench = await Bench.open();
    await bench.edit(ALICE, {
      devices: [known("LAPTOP")],
      trust: { marks: [{ deviceId: "LAPTOP", trust: "verified" }] },
    });
    const session_id = await bench.device.createOutboundGroupSession({ roomId: ROOM });
    const { key } = await bench.device.getOutboundGroupSessionKey(session_id, { roomId: ROOM });
    const body = { algorithm: MEGOLM, room_id: ROOM, session_id };
    const content = { action: "request", requesting_device_id: "LAPTOP", request_id: "id", body };
    await expectNothingLeft(async () => {
      await bench.step(takeKeyRequest, { sender: ALICE, content });
      return { ratchet: bytesOf(key).subarray(5, 133) };
    });
    expect(await bench.owed("olm-message")).toHaveLength(1);
  });

  it("by Olm events in either direction", async () => {
    const [bench, phone] = [await Bench.open(), deviceOf()];
    await bench.list([phone.keys]);
    await bench.inTx(createSession, phone, phone.oneTimeKey());
    const event = (await writerOf(bench, phone))({ content: { TEXT } });
    await expectNothingLeft(async () => {
      await bench.step(encryptForEach, [targetOf(phone)], { type: "t", content: { TEXT } });
      expect((await bench.step(receiveToDevice, [event])).outcomes).toMatchObject([{ kind: "decrypted" }]);
      await bench.device.close();
    });
  });

  it("by room events in either direction", async () => {
    const bench = await Bench.open();
    const sessionId = await bench.device.createOutboundGroupSession();
    const { key } = await bench.device.getOutboundGroupSessionKey(sessionId);
    await bench.device.addInboundGroupSession(
      ROOM,
      bench.machine.self.curve25519,
      sessionId,
      key,
      {},
      { origin: "own" },
    );
    const payload = JSON.stringify({ type: "t", content: { TEXT }, room_id: ROOM });
    await expectNothingLeft(async () => {
      const event = roomEvent(
        ALICE,
        await bench.inTx(encryptOn, sessionId, { payload, outside: { algorithm: MEGOLM } }),
      );
      await decryptEvent(bench.machine, ROOM, event, { required: "any" });
      await senderOfEvent(bench.machine, ROOM, event);
      await bench.device.close();
      return { ratchet: bytesOf(key).subarray(5, 133) };
    });
  });
});
