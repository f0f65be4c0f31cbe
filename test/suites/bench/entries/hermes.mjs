/* global HermesInternal */
import { compare } from "../compare.mjs";

const version = HermesInternal.getRuntimeProperties()["OSS Release Version"];
compare(globalThis.libolm, { interpreted: true }).then(
  (results) => print(JSON.stringify({ version, results })),
  (error) => print(JSON.stringify({ error: error.stack })),
);
