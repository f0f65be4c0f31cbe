// The README's figures, copied from the performance page so that the two cannot disagree.
import { table } from "../../support/measure.mjs";
import { rows } from "./rows.mjs";

const RUNTIMES = {
  node: "Node, against libolm's WebAssembly",
  chromium: "Chromium, against libolm's WebAssembly",
  hermes: "Hermes (React Native), against libolm's slow fallback without WebAssembly",
};
const WORK = {
  read100: "Read Megolm history",
  handshake: "Begin an Olm session",
  sendNew: "Send Megolm",
  sendPickled: "Send from a libolm pickle",
};

export function headlineOf(page) {
  function cell(section, label, column) {
    const lines = page.slice(page.indexOf(`<!-- bench:${section} -->`)).split("\n");
    const cells = lines.find((line) => line.startsWith(`| ${label}`)).split("|");
    return cells[column].trim();
  }
  const ratios = Object.entries(RUNTIMES).map(([section, name]) => [
    name,
    ...Object.keys(WORK).map((work) => cell(section, rows[work].label, 4)),
  ]);
  const [ours, libolm] = [cell("size", "The four core classes", 3), cell("size", "libolm: `olm.js`", 3)];
  const [onNode, inChromium] = ["Node", "Chromium"].map((runtime) =>
    ["Reading", "Encrypting"].map((work) => cell("drop-in", `${runtime}: ${work}`, 4)),
  );
  const [dropIn, wasm] = ["`olm-ts/matrix-sdk-crypto`", "The WebAssembly package"].map((label) =>
    cell("drop-in", label, 2),
  );
  return `${table(["Runtime", ...Object.values(WORK)], ...ratios)}

Minified and gzipped for a browser, the four core classes are ${ours} with their dependencies, and libolm is ${libolm}.

Under matrix-js-sdk, and against the Rust package, reading history takes ${inChromium[0]} of the time in Chromium and ${onNode[0]} on Node,
and sending takes ${inChromium[1]} and ${onNode[1]}. A browser loads ${dropIn} gzipped in place of ${wasm}.`;
}
