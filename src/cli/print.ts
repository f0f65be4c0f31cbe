/** Controls, marks that hide or reorder text, lone surrogates, and the line and paragraph separators. */
const UNPRINTABLE = /[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}]/gu;

const escapeUnit = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`;

/** Text from outside must not break the line or steer the terminal. The escapes are those of JSON. */
export const escaped = (text: string): string =>
  text.replace(UNPRINTABLE, (character) => character.split("").map(escapeUnit).join(""));

/** For a message, in which a line break means no more than a space. */
export const oneLine = (text: string): string => escaped(text.replace(/\p{Cc}+/gu, " ").trim());

/** `JSON.stringify` alone leaves the controls above U+007E as they are. */
export const jsonText = (value: object): string => JSON.stringify(value, null, 2).split("\n").map(escaped).join("\n");

/** Aligned columns. A column that holds a number is aligned right. */
export function table(rows: readonly (readonly (string | number)[])[]): string {
  const widthOf = (column: number) => Math.max(...rows.map((row) => String(row[column] ?? "").length));
  const columns = (rows[0] ?? []).map((_, column) => ({
    width: widthOf(column),
    numeric: rows.some((row) => typeof row[column] === "number"),
  }));
  const line = (row: readonly (string | number)[]) =>
    columns.map(({ width, numeric }, column) => String(row[column] ?? "")[numeric ? "padStart" : "padEnd"](width));
  return rows.map((row) => line(row).join("  ").trimEnd()).join("\n");
}

/** Named values. One that is undefined does not apply, and is left out. */
export type Facts = Readonly<Record<string, string | number | boolean | readonly (string | number)[] | undefined>>;

const MAX_LISTED = 10;

function textOf(value: NonNullable<Facts[string]>): string {
  if (typeof value === "boolean") return value ? "yes" : "no";
  if (typeof value !== "object") return escaped(String(value));
  const more = value.length > MAX_LISTED ? ` and ${value.length - MAX_LISTED} more` : "";
  return value.length === 0 ? "none" : value.slice(0, MAX_LISTED).join(" ") + more;
}

/** A line for each, with `firstKnownIndex` as "first known index". */
export const listFacts = (facts: Facts): string =>
  table(
    Object.entries(facts).flatMap(([name, value]) =>
      value === undefined ? [] : [[name.replace(/[A-Z]/g, " $&").toLowerCase(), textOf(value)]],
    ),
  );
