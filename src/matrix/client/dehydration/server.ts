// The endpoints of MSC3814.
import { OlmError } from "../../../errors.js";
import { readEventsPage } from "../../formats/dehydrated-device.js";
import { field, Fields, isId, type JsonObject } from "../../formats/fields.js";
import { createDehydratedDevice } from "../../machine/dehydration/create.js";
import type { Rehydrated, Rehydration } from "../../machine/dehydration/rehydrate.js";
import { requireSigner } from "../../machine/dehydration/schedule.js";
import { queryUsers } from "../../machine/devices/lists.js";
import { pathSegment } from "../../machine/requests.js";
import { errcodeOf, type Driver } from "../driver.js";

const prefix = "/_matrix/client/unstable/org.matrix.msc3814.v1/";
const ENDPOINT = "dehydrated_device";
/** A hundred events fill a page, and a server could go on for ever. */
const MAX_PAGES = 2000;
/** They are kept whole, and anyone can send more. */
const MAX_FAILURES_KEPT = 100;

export interface StoredDevice {
  readonly deviceId: string;
  readonly deviceData: unknown;
}

export async function getStoredDevice(driver: Driver): Promise<StoredDevice | undefined> {
  const reply = await driver.find(ENDPOINT, prefix);
  if (!reply) return undefined;
  const fields = new Fields(reply, "BAD_RESPONSE", "The dehydrated device");
  return { deviceId: fields.id("device_id"), deviceData: fields.object("device_data") };
}

/**
 * The server drops the earlier device, with all that was sent to it.
 * @param signer The self-signing key of the identity to which `key` belongs.
 */
export async function putNewDevice(driver: Driver, key: Uint8Array, signer: string | undefined): Promise<void> {
  const { machine } = driver;
  const body = await createDehydratedDevice(machine, key, "Dehydrated device");
  await machine.database.transact((tx) => requireSigner(machine, tx, signer));
  await driver.call({ method: "PUT", prefix, endpoint: ENDPOINT, body });
}

/** There need not be one. */
export async function deleteStoredDevice(driver: Driver): Promise<void> {
  await driver.call({ method: "DELETE", prefix, endpoint: ENDPOINT }).catch((error: unknown) => {
    if (errcodeOf(error) !== "M_NOT_FOUND") throw error;
  });
}

function getPage(driver: Driver, deviceId: string, from: string | undefined): Promise<JsonObject> {
  const endpoint = `${ENDPOINT}/${pathSegment(deviceId)}/events`;
  const query = from === undefined ? "" : `?from=${pathSegment(from)}`;
  return driver.call({ method: "GET", prefix, endpoint: endpoint + query }).catch((error: unknown) => {
    if (errcodeOf(error) !== "M_UNRECOGNIZED") throw error;
    // As an earlier draft had it.
    return driver.call({ method: "POST", prefix, endpoint, body: { next_batch: from } });
  });
}

export interface DehydrationResult {
  /** How many room keys had been sent to the earlier dehydrated device. They are now in this device's store. */
  roomKeys: number;
  /** The first 100 of its events that were refused. */
  failures: Rehydrated["failures"];
}

/** Takes in every event of the device, and then wipes it. */
export async function receiveAllEvents(
  driver: Driver,
  deviceId: string,
  device: Rehydration,
): Promise<DehydrationResult> {
  const result: DehydrationResult = { roomKeys: 0, failures: [] };
  const tokens = new Set<string>();
  try {
    for (let from: string | undefined; tokens.size < MAX_PAGES; tokens.add(from)) {
      const { events, next } = readEventsPage(await getPage(driver, deviceId, from));
      // With their lists, the keys come with the trust that their senders' devices have.
      const senders = events.map((event) => field(event, "sender")).filter(isId);
      await driver.send(await queryUsers(driver.machine, senders));
      const { roomKeys, failures } = await device.receive(events);
      result.roomKeys += roomKeys.length;
      result.failures.push(...failures.slice(0, MAX_FAILURES_KEPT - result.failures.length));
      if (next === undefined) return result;
      if (tokens.has(next))
        throw new OlmError("BAD_RESPONSE", "The pages of the dehydrated device's events go in a circle");
      from = next;
    }
    throw new OlmError("LIMIT_EXCEEDED", `The dehydrated device has over ${MAX_PAGES} pages of events`);
  } finally {
    device.wipe();
  }
}
