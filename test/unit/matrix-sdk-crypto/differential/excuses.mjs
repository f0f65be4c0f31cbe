// What the comparison passes over. Each is a row of the table in docs/reference/differences.md, which
// differences.test.ts shows on both back ends.
import { sorted } from "./normalize.mjs";

const isQuery = ({ what, value }) => what === "request" && value.class === "KeysQueryRequest";

const typeOf = (value) => value?.event_type ?? value?.rawEvent?.type;

const isCancel = ({ value }) => typeOf(value) === "m.key.verification.cancel";

/**
 * Each says whether to drop an observation: `{ step, what, value }`, with the step's `earlier` ones, of which `during`
 * began the call that it came in.
 */
const DROPPED = {
  "Callbacks for nothing": ({ step, what, value, during, earlier }) =>
    what === "DevicesUpdated"
      ? value[0].length === 0 || step === "logIn" || !(isQuery(during) || during.value === "trusted")
      : what === "UserIdentityUpdated" &&
        step === "handOverSecrets" &&
        earlier.some(({ what }) => what === "imported") &&
        isQuery(during),
  "A secret that was asked for": ({ value }) =>
    typeOf(value) === "m.secret.request" && JSON.stringify(value).includes("request_cancellation"),
  "A key's sender improves": ({ what, during }) =>
    what === "RoomKeyUpdated" && (isQuery(during) || ["decrypted", "info"].includes(during.value)),
  "Private keys arrive": ({ step, what }) => step === "shareSecrets" && what === "UserIdentityUpdated",
  "After a verification": ({ step, what, value, during }) =>
    step === "verify" && (isQuery(during) || what === "UserIdentityUpdated" || (what === "call" && value === "info")),
  "A cancellation is not answered": ({ what, value, earlier }) =>
    isCancel({ what, value }) && earlier.some((other) => other.what === what && isCancel(other)),
};

/** Each says whether to leave out the member `name` of `holder`, which only one back end writes, or each in its own way. */
const OMITTED = {
  "Extra members": (name, holder) =>
    ["sender_device", "shared_history"].includes(name) ||
    (name === "name" && "secret" in holder) ||
    (name === "body" && holder.action === "request_cancellation"),
  "A backed-up key's rank": (name, holder) =>
    name === "forwarded_count" || (name === "first_message_index" && "session_data" in holder),
  "SAS messages": (name, holder) =>
    name === "message_authentication_codes" || (name === "method" && "commitment" in holder),
};

export const EXCUSES = [...Object.keys(DROPPED), ...Object.keys(OMITTED), "Order of callbacks"];

function without(value) {
  if (value === null || typeof value !== "object") return value;
  if (Array.isArray(value)) return value.map(without);
  const kept = Object.entries(value).filter(([name]) => !Object.values(OMITTED).some((omits) => omits(name, value)));
  return Object.fromEntries(
    kept.map(([name, inner]) => [
      name,
      without(name === "sender_device_keys" ? { ...inner, signatures: null } : inner),
    ]),
  );
}

/** What comes side by side has no order: the callbacks of one call, and a verification's secrets, which have random ids. */
function sortRuns(step, seen) {
  const kindOf = ([device, what]) =>
    /Updated$|^changed$/.test(what) ? `${device} callback` : what === "to-device" && step === "verify" && device;
  const runs = [];
  for (const item of seen) {
    if (runs.length > 0 && kindOf(item) && kindOf(item) === kindOf(runs.at(-1)[0])) runs.at(-1).push(item);
    else runs.push([item]);
  }
  return runs.flatMap(sorted);
}

export function excuse(step, seen) {
  const earlier = [];
  let during = {};
  const kept = seen.flatMap(([device, what, value]) => {
    if (["request", "sync", "call"].includes(what)) during = { what, value };
    const isDropped = Object.values(DROPPED).some((drops) => drops({ step, what, value, during, earlier }));
    earlier.push({ what, value });
    return isDropped ? [] : [[device, what, what === "DevicesUpdated" ? [...value[0]].sort() : without(value)]];
  });
  return sortRuns(step, kept);
}
