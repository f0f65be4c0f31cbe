// What each workload is called, and the most that it should take: a multiple of libolm's time, or the floor.

/** "floor" is met within this multiple of the bare noble curve operations. */
export const FLOOR = 1.2;

export const rows = {
  read100: { label: "Read sessions of 100 messages", per: "message", node: 0.85, portable: 1, hermes: 0.1 },
  readMany: { label: "The same by decryptMany", per: "message", node: 0.75, portable: 0.9, hermes: 0.1 },
  read3: { label: "Read sessions of 3 messages", per: "message", node: 1.15, portable: 2, hermes: 0.25 },
  sendNew: { label: "Send Megolm, new session", per: "message", node: 1.1, portable: "floor", hermes: 0.6 },
  sendPickled: { label: "Send Megolm, libolm pickle", per: "message", node: "floor", portable: "floor", hermes: 0.6 },
  long: { label: "Encrypt and decrypt 45 kB", node: 0.4 },
  oneTimeKeys: { label: "50 one-time keys", node: 0.5, portable: "floor" },
  handshake: { label: "New Olm session, first message", node: 0.45, portable: "floor", hermes: 0.25 },
  alternating: { label: "Olm in alternating directions", per: "message", node: 0.4, portable: "floor" },
  pickle: { label: "Pickle and unpickle a room key", node: 1.2, portable: 1.5 },
};
