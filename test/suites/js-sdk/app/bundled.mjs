// An app written for libolm, with a dependency that requires libolm too.
import Olm, { Account } from "@matrix-org/olm";
import wasmUrl from "@matrix-org/olm/olm.wasm";
import Legacy from "@matrix-org/olm/olm_legacy.js";
import Script from "@matrix-org/olm/olm.js";
import fromDependency from "dependency";
import exercise from "./exercise.cjs";

globalThis.result = Olm.init({ locateFile: () => wasmUrl }).then(() => {
  if (Account !== Olm.Account) throw new Error("The named import is not the default import's member");
  return [Olm, Legacy, Script, fromDependency, globalThis.Olm].map(exercise);
});
