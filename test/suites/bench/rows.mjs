// What each workload is called.
export const rows = {
  read100: { label: "Read sessions of 100 messages", per: "message" },
  readMany: { label: "The same by decryptMany", per: "message" },
  read3: { label: "Read sessions of 3 messages", per: "message" },
  sendNew: { label: "Send Megolm, new session", per: "message" },
  sendPickled: { label: "Send Megolm, libolm pickle", per: "message" },
  long: { label: "Encrypt and decrypt 45 kB" },
  oneTimeKeys: { label: "50 one-time keys" },
  handshake: { label: "New Olm session, first message" },
  alternating: { label: "Olm in alternating directions", per: "message" },
  pickle: { label: "Pickle and unpickle a room key" },
};
