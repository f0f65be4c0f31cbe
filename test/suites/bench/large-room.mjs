// A room of 10,000 devices: what a message costs, and how the time of sharing and the memory grow with the room.
import { duration, figure, table } from "../../support/measure.mjs";
import { runOnNode } from "./child.mjs";

const FACES = { matrixCrypto: "`MatrixCrypto`", dropIn: "`olm-ts/matrix-sdk-crypto`" };

export default function () {
  const { unchanged, changed, growth } = runOnNode("large-room", "node");
  const rowsOf = (row) => Object.entries(FACES).map(([face, name]) => row(face, name));
  const beside = (times, label) =>
    rowsOf((face, name) => [
      `${label}: ${name}`,
      ...[times[face], times.theirs].map(duration),
      (times[face] / times.theirs).toFixed(2),
    ]);
  const bySize = (what, label, print) =>
    rowsOf((face, name) => {
      const [small, large] = growth[face].map((room) => room[what]);
      return [`${label}: ${name}`, print(small), print(large), (large / small).toFixed(2)];
    });

  return `${table(
    ["A message to 10,000 devices", "olm-ts", "matrix-sdk-crypto-wasm", "Ratio"],
    ...beside(unchanged, "Nothing has changed"),
    ...beside(changed, "One member's devices were fetched again"),
  )}

${table(
  ["For each device", "Among 1,000", "Among 10,000", "Ratio"],
  ...bySize("sharing", "Sharing the first key", duration),
  ...bySize("memory", "Memory in use", (bytes) => `${figure(bytes / 1000)} kB`),
)}

Each member has two devices. All clients run on Node with memory stores, against a homeserver that answers at once. The
drop-in and the WebAssembly package get the calls that matrix-js-sdk makes for each message, and a message's time is the
median of interleaved rounds. Sharing covers claiming a one-time key, opening an Olm session and encrypting the room key.
Memory is what stays in use after a few messages, the store included. The figures for 1,000 are the mean of two rooms.`;
}
