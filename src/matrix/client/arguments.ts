// Checks on the arguments of MatrixCrypto's methods.
import { invalidArgument, optionOf, requireArray, requireRecord } from "../../encoding/arguments.js";
import type { DeviceAddress } from "../formats/device-keys.js";
import { argumentsOf } from "../formats/fields.js";

export const id = (value: unknown, name: string): string => argumentsOf({ [name]: value }).id(name);

export const ids = (value: unknown, name: string): string[] =>
  Array.from(requireArray(value, name), (item) => id(item, name));

export function address(device: unknown): DeviceAddress {
  const { userId, deviceId } = requireRecord(device, "A device");
  return { userId: id(userId, "userId"), deviceId: id(deviceId, "deviceId") };
}

export function oneOf<Choice extends string>(value: unknown, name: string, choices: readonly Choice[]): Choice {
  const choice = choices.find((known) => known === value);
  if (choice === undefined) throw invalidArgument(name, `one of "${choices.join('", "')}"`, value);
  return choice;
}

export function choiceOption<Choice extends string>(options: unknown, name: string, choices: readonly Choice[]) {
  const value = optionOf(options, name);
  return value === undefined ? undefined : oneOf(value, `options.${name}`, choices);
}

/** False unless it is given. */
export function flagOption(options: unknown, name: string): boolean {
  const value = optionOf(options, name) ?? false;
  if (typeof value !== "boolean") throw invalidArgument(`options.${name}`, "a boolean", value);
  return value;
}
