// Whether a message costs more the more have gone before. The two lengths are read in turns, a slice at a time.
import { InboundGroupSession } from "olm-ts";
import { duration, now, table } from "../../support/measure.mjs";
import { history } from "./workloads.mjs";

const [SHORT, LONG, SLICE] = [10_000, 100_000, 500];

/** Reads histories one after another, pausing after each slice. */
function* read(histories) {
  let done = 0;
  for (const { key, messages } of histories) {
    const session = InboundGroupSession.fromSessionKey(key);
    for (const message of messages) {
      session.decrypt(message);
      if (++done % SLICE === 0) yield;
    }
  }
}

function row(label, make) {
  const readers = [SHORT, LONG].map((total) => read(make(total)));
  const spent = [0, 0];
  for (let slice = 0; slice < LONG / SLICE; slice++) {
    for (const who of slice % (LONG / SHORT) === LONG / SHORT / 2 ? [0, 1] : [1]) {
      const start = now();
      readers[who].next();
      spent[who] += now() - start;
    }
  }
  const [short, long] = [spent[0] / SHORT, spent[1] / LONG];
  return [label, duration(short), duration(long), (long / short).toFixed(2)];
}

export default function () {
  Array.from(read([history(2000)]));
  return table(
    ["Time per message, Node engine", "10,000 messages", "100,000 messages", "Ratio"],
    row("In one session", (total) => [history(total)]),
    row("In sessions of 100", (total) => Array.from({ length: total / 100 }, () => history(100))),
  );
}
