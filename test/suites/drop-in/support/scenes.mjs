// What several suites have two clients do.
import assert from "node:assert/strict";

/** js-sdk's `EventShieldColour` and `EventShieldReason`. */
export const SHIELDS = { none: [0, null], notGuaranteed: [1, 4], unsignedDevice: [2, 2] };

export async function meet(host, guest) {
  const room = await host.createRoom([guest.userId]);
  await guest.join(room);
  await host.sees(room, guest.userId, "join");
  return room;
}

export async function say(sender, room, body, ...readers) {
  const id = await sender.send(room, body);
  for (const reader of readers) {
    const { body: read, wireType } = await reader.read(room, id);
    assert.deepEqual([read, wireType], [body, "m.room.encrypted"]);
  }
  return id;
}

export async function compareEmoji(starter, other) {
  const [ours, theirs] = await Promise.all([starter.showEmoji(true), other.showEmoji(false)]);
  assert.equal(ours.emoji.length, 7);
  assert.deepEqual(ours, theirs);
}

export async function verifyByEmoji(starter, other) {
  await compareEmoji(starter, other);
  assert.deepEqual(await Promise.all([starter.answerEmoji("confirm"), other.answerEmoji("confirm")]), [
    "verified",
    "verified",
  ]);
}

export async function verifyByQrCode(shower, scanner) {
  const code = await shower.showQrCode();
  assert.deepEqual(await Promise.all([scanner.scanQrCode(code), shower.confirmScan()]), ["verified", "verified"]);
}
