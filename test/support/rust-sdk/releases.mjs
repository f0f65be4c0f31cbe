import { createRequire } from "node:module";

const require = createRequire(new URL("releases/package.json", import.meta.url));

/** A release of the wasm package. All but the newest must have been installed, as test/suites/migrate/run.sh does. */
export const release = async (version) =>
  version === "18.9" ? import("@matrix-org/matrix-sdk-crypto-wasm") : require(`wasm-${version}`);
