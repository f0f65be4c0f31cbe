// Compiled, never run: the two modules' own declarations fit the built package's.
import { open } from "@op-engineering/op-sqlite";
import { openDatabaseSync } from "expo-sqlite";
import { SqliteStore } from "../../../../dist/stores/sqlite.js";

await SqliteStore.open(openDatabaseSync("a.db"));
await SqliteStore.open(open({ name: "a.db" }), { namespace: "a" });

// Proves that the declarations were found: `any` would fit too.
// @ts-expect-error A handle is no number.
export const expoMisfit: number = openDatabaseSync("a.db");
// @ts-expect-error A handle is no number.
export const opMisfit: number = open({ name: "a.db" });
