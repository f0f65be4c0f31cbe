// As Hydrogen imports libolm.
import scriptUrl from "@matrix-org/olm/olm.js?url";
import wasmUrl from "@matrix-org/olm/olm.wasm?url";

globalThis.result = [scriptUrl, wasmUrl];
