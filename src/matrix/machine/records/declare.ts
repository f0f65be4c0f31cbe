// How the machine's records are declared. Their layouts are permanent: see docs/reference/formats.md.
import { jsonRecords, type RecordType } from "../../../storage/record-type.js";
import type { DeviceAddress } from "../../formats/device-keys.js";
import { entriesOf, Fields, itemsOf } from "../../formats/fields.js";

/** Declares a kind of record: sealed JSON under `json/matrix-KIND/`. */
export function records<Value>(kind: string, parse: (fields: Fields) => Value): RecordType<Value> {
  const json = jsonRecords(`matrix-${kind}`);
  return { ...json, read: (reader) => parse(fieldsOf(json.read(reader))) };
}

export const fieldsOf = (value: unknown): Fields => new Fields(value, "STORE_CORRUPTED", "The record");

export const listOf = <Item>(value: unknown, parse: (fields: Fields) => Item): Item[] =>
  itemsOf(value).map((item) => parse(fieldsOf(item)));

export const stringsOf = (value: unknown): string[] => listOf(value, (fields) => fields.string());

/** Read its members with `field` or `Object.entries`, since their names may be anyone's choice. */
export const tableOf = <Item>(value: unknown, parse: (fields: Fields) => Item): Record<string, Item> =>
  Object.fromEntries(entriesOf(value).map(([name, item]) => [name, parse(fieldsOf(item))]));

export const optionalString = (fields: Fields, name: string) =>
  fields.get(name) === undefined ? undefined : fields.string(name);

export const optionalInteger = (fields: Fields, name: string) =>
  fields.get(name) === undefined ? undefined : fields.integer(name);

export const optionalObject = (fields: Fields, name: string) =>
  fields.get(name) === undefined ? undefined : fields.object(name);

export const flag = (fields: Fields, name: string): boolean => fields.get(name) === true;

export const choiceOf = <Choice>(value: unknown, choices: readonly Choice[]): Choice | undefined =>
  choices.find((choice) => choice === value);

export const addressOf = (fields: Fields): DeviceAddress => ({
  userId: fields.string("userId"),
  deviceId: fields.string("deviceId"),
});
