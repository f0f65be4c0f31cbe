// The two steps of a sync. Between them, a face that can make requests fetches the device lists that the events need.
import type { SyncNews } from "../formats/events/sync.js";
import { doubtLists, markOutdated } from "./devices/lists.js";
import { getUsers } from "./devices/users.js";
import type { Machine } from "./machine.js";
import { olmSendersIn, receiveToDevice, type Received } from "./olm/receiving/receive.js";
import { noteFailedSync } from "./olm/receiving/waiting.js";
import { noteKeySupply } from "./own-keys/publish.js";
import { discardSessions } from "./rooms/session.js";

/** Takes in who has changed or left. Gives the users whose lists should be current before {@link finishSync}. */
export function beginSync(machine: Machine, news: SyncNews): Promise<string[]> {
  const senders = machine.policy.asksAboutSenders ? olmSendersIn(machine, news.toDevice) : [];
  return machine.database.transact(async (tx) => {
    const changed = await markOutdated(machine, tx, news.changed, "fetch");
    await markOutdated(machine, tx, news.left, "wait");
    // Whoever left may have been handed our key while they were in, by someone who shared the room's history.
    await discardSessions(tx, news.roomsWithDepartures);

    // A new device's first message can come before the server's notice of the device.
    const senderIds = senders.map(({ sender }) => sender);
    const users = await getUsers(machine, tx, senderIds);
    const strangers = senders.filter(
      ({ sender, senderKey }) => !users.get(sender)?.devices.some(({ curve25519 }) => curve25519 === senderKey),
    );
    const doubted = strangers.map(({ sender }) => sender);
    await doubtLists(machine, tx, doubted);
    return [...new Set([...changed, ...senderIds])];
  });
}

/**
 * Takes in the to-device events and then the key counts, which may retire a key that those events needed.
 * @param onlySigned Whether to act on no Olm event from a device that its owner has not signed.
 */
export async function finishSync(machine: Machine, news: SyncNews, onlySigned = false): Promise<Received> {
  try {
    return await machine.database.transact(async (tx) => {
      const received = await receiveToDevice(machine, tx, news.toDevice, onlySigned);
      await noteKeySupply(machine, tx, news);
      for (const subject of machine.subjects) await subject.onSync?.(machine, tx);
      return received;
    });
  } catch (error) {
    noteFailedSync(machine);
    throw error;
  }
}
