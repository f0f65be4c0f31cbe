import { runOnNode } from "./child.mjs";
import { duration, median, table } from "../../support/measure.mjs";
import { history } from "./workloads.mjs";

const contenders = [
  ["libolm", "node", "libolm"],
  ["olm-ts, Node engine", "node", "olm-ts"],
  ["olm-ts, portable engine", "portable", "olm-ts"],
];

export default function () {
  const { key, messages } = history(1);
  const rounds = Array.from({ length: 11 }, () =>
    contenders.map(([, engine, library]) => runOnNode("start", engine, library, key, messages[0])),
  );
  const steps = ["Load", "First room key and message", "First account", "All three"];
  const medians = (who) => steps.map((_, step) => duration(median(rounds.map((round) => round[who][step]))));
  return table(["New Node process", ...steps], ...contenders.map(([label], who) => [label, ...medians(who)]));
}
