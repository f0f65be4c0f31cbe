import { runOnNode } from "./child.mjs";
import { figure, table } from "../../support/measure.mjs";

export default function () {
  const results = ["node", "portable"].map((engine) => runOnNode("memory", engine));
  const row = (label, pick, unit, scale) => [
    label,
    ...results.map((result) => `${figure(pick(result) / scale)} ${unit}`),
  ];
  const after = ["1,000 short sessions", "4,000 more", "200 more, long enough for large tables"];
  return table(
    ["Memory in use", "Node engine", "Portable engine"],
    row("A live inbound group session", ({ perSession }) => perSession, "kB", 1e3),
    ...after.map((label, i) => row(`All caches after ${label}`, ({ caches }) => caches[i], "MB", 1e6)),
  );
}
