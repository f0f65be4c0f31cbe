import { requireArray } from "../../encoding/arguments.js";
import { utf8Length } from "../../encoding/utf8.js";
import { OlmError } from "../../errors.js";
import { addressKey } from "../formats/device-keys.js";
import { Fields, toJson } from "../formats/fields.js";
import type { Faults } from "../machine/olm/claims.js";
import { planDirectMessage, queryAddresses } from "../machine/olm/direct.js";
import { MAX_CONTENT_BYTES } from "../machine/olm/receiving/payload.js";
import type { Skipped } from "../machine/rooms/recipients.js";
import { address, id } from "./arguments.js";
import type { Driver } from "./driver.js";

/** Gives the devices that were sent nothing. */
export async function sendToDevice(
  driver: Driver,
  devices: unknown,
  type: unknown,
  content: unknown,
): Promise<Skipped[]> {
  const given = Array.from(requireArray(devices, "The devices"), address);
  const addresses = new Map(given.map((device) => [addressKey(device), device]));
  const text = toJson(content, "The content");
  if (utf8Length(text) > MAX_CONTENT_BYTES) {
    throw new OlmError("EVENT_TOO_LARGE", `The content is over ${MAX_CONTENT_BYTES} bytes: send an attachment`);
  }
  const event = { type: id(type, "type"), content: Fields.parse(text, "BAD_JSON", "The content").object() };

  const faults: Faults = new Map();
  await driver.send(await queryAddresses(driver.machine, given));
  await driver.run(await planDirectMessage(driver.machine, given, event, faults));
  return Array.from(addresses).flatMap(([key, device]) => {
    const code = faults.get(key);
    return code ? { ...device, code } : [];
  });
}
