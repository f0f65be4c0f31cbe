// The README's figures, copied from the performance page so that the two cannot disagree.
import { table } from "../../support/measure.mjs";
import { rows } from "./rows.mjs";

const RUNTIMES = {
  node: ["Node", "libolm's WebAssembly"],
  chromium: ["Chromium", "libolm's WebAssembly"],
  hermes: ["Hermes (React Native)", "libolm's JavaScript fallback, since Hermes has no WebAssembly"],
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
    return lines
      .find((line) => line.startsWith(`| ${label}`))
      .split("|")
      [column].trim();
  }
  const ratios = Object.entries(RUNTIMES).map(([section, names]) => [
    ...names,
    ...Object.keys(WORK).map((work) => cell(section, rows[work].label, 4)),
  ]);
  const [ours, libolm] = [cell("size", "The four core classes", 3), cell("size", "libolm: `olm.js`", 3)];
  return `${table(["Runtime", "Measured against", ...Object.values(WORK)], ...ratios)}

Minified and gzipped for a browser, the four core classes are ${ours} with their dependencies, and libolm is ${libolm}.`;
}
