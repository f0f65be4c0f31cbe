// Which members of the API the histories have used.
import { membersOf } from "../support/describe.mjs";

/** The classes that hold or lead to a machine's state. values.test.ts compares the others, which have none. */
const STATEFUL = [
  "OlmMachine",
  "Device",
  "UserDevices",
  "OwnUserIdentity",
  "OtherUserIdentity",
  "VerificationRequest",
  "Sas",
  "Qr",
  "DehydratedDevices",
  "DehydratedDevice",
  "RehydratedDevice",
];

/** Watches `api` from now on. Gives the set of the members that are still unused. */
export function watchUse(api) {
  const unused = new Set();
  for (const name of STATEFUL) {
    const { prototype } = api[name];
    for (const [member, descriptor] of Object.entries(membersOf(prototype))) {
      if (member === "free") continue;
      const part = descriptor.get ? "get" : "value";
      function watched(...parameters) {
        unused.delete(`${name}.${member}`);
        return descriptor[part].apply(this, parameters);
      }
      unused.add(`${name}.${member}`);
      Object.defineProperty(prototype, member, { ...descriptor, [part]: watched });
    }
  }
  return unused;
}
