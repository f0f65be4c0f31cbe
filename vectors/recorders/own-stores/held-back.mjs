// An inviter gives Alice an earlier start of a key that she has from its sender, which she holds back from the backup.
import { logIn, pickleKey, server } from "./matrix-crypto.mjs";

const ROOM = "!held:x";

export async function useHeldBackKey() {
  const [alice, bob] = [await logIn("@ann:x", "ANN"), await logIn("@ben:x", "BEN")];
  for (const { crypto } of [alice, bob]) await crypto.setUpRecovery();
  const options = {
    historyVisibility: "shared",
    encryption: { algorithm: "m.megolm.v1.aes-sha2", rotation_period_msgs: 500 },
  };
  const early = await bob.say(ROOM, "early", [], options);
  // Only a start in an earlier block of 256 is left unproved.
  for (let index = 1; index < 256; index++) await bob.say(ROOM, "between", [], options);
  await bob.say(ROOM, "late", [alice], options);
  await bob.crypto.history.share(ROOM, alice.userId, options);
  await alice.sync();
  await alice.crypto.history.accept(ROOM, bob.userId);
  await alice.sync();
  const { userId, deviceId, store } = alice;
  return { store, server, pickleKey, events: { early }, self: { userId, deviceId } };
}
