import { requireTool } from "../tools/index.mjs";

/** A release of the wasm package. All but the newest are among the tools that a suite installs. */
export const release = async (version) =>
  version === "18.9" ? import("@matrix-org/matrix-sdk-crypto-wasm") : requireTool(`wasm-${version}`);
