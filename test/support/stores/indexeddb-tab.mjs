// Runs in both tabs. One runs the checks, and reaches objects that live in the other through a channel.
import assert from "node:assert/strict";
import { IndexedDbStore } from "olm-ts/stores/indexeddb";
import { change, connections, contract } from "../../support/stores/contract.mjs";
import { deviceChecks, openDevice, twoDevices } from "./device-checks.mjs";
import { indexedDbChecks } from "../../support/stores/indexeddb-checks.mjs";

const open = (namespace) => IndexedDbStore.open("shared", { namespace });

const channel = new BroadcastChannel("calls");
const waiting = new Map();
const objects = [
  {
    openStore: async (namespace) => objects.push(await open(namespace)) - 1,
    openDevice: async (namespace) => objects.push(await openDevice(await open(namespace))) - 1,
  },
];

channel.onmessage = async ({ data: { id, call, result, error } }) => {
  if (call === undefined) {
    const { resolve, reject } = waiting.get(id);
    return error === undefined ? resolve(result) : reject(Object.assign(new Error(), error));
  }
  try {
    channel.postMessage({ id, result: await objects[call.object][call.method](...call.parameters) });
  } catch ({ name, code, message }) {
    channel.postMessage({ id, error: { name, code, message } });
  }
};

/** Stands for `objects[object]` of the other tab. */
function remote(object) {
  const call =
    (method) =>
    (...parameters) =>
      new Promise((resolve, reject) => {
        channel.postMessage({ id: waiting.size, call: { object, method, parameters } });
        waiting.set(waiting.size, { resolve, reject });
      });
  return new Proxy({}, { get: (_, method) => (method === "then" ? undefined : call(method)) });
}

const openOther = async (namespace) => remote(await remote(0).openStore(namespace));
const openOtherDevice = async (namespace) => remote(await remote(0).openDevice(namespace));

globalThis.suite = {
  IndexedDbStore,
  assert,
  change,
  contract: async (name) => contract[name](await connections(open, openOther)(name)),
  deviceChecks: async (name) => deviceChecks[name](await twoDevices(open, openOtherDevice)(name)),
  indexedDbChecks: (name) => indexedDbChecks[name](name),
};
