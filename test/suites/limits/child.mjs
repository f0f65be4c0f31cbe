// Runs one case, asserts its outcomes, and prints what it measured as JSON. No time is ever asserted.
import assert from "node:assert/strict";
import { median } from "../../support/measure.mjs";
import { counts } from "./counts.mjs";
import { forgeries } from "./forgeries.mjs";
import { engineName, expecting } from "./meter.mjs";
import { sizes } from "./sizes.mjs";

const kinds = {
  async size(name) {
    const { limit, within, prepare } = sizes[name];
    const eighth = Math.floor(limit / 8);
    await expecting(within, prepare(Math.floor(limit / 64)));
    const small = await expecting(within, prepare(eighth));
    const full = await expecting(within, prepare(limit));
    const above = await expecting("LIMIT_EXCEEDED", prepare(limit + 1));
    assert.deepEqual(above.counts, {}, "The refusal must come before any cryptography");
    return {
      growth: full.ms / limit / (small.ms / eighth),
      refusal: above.ms / full.ms,
      peak: process.resourceUsage().maxRSS,
    };
  },

  async counts() {
    for (const check of Object.values(counts)) await check();
    return Object.keys(counts);
  },

  async forgery(name, ...byteLengths) {
    const { code, counts, setUp } = forgeries[name];
    const prepare = await setUp();
    const times = [];
    for (const size of byteLengths.map(Number)) {
      const rounds = [];
      for (let round = 0; round < (size > 65536 ? 1 : 7); round++) rounds.push(await expecting(code, prepare(size)));
      for (const round of rounds) assert.deepEqual(round.counts, counts);
      times.push(median(rounds.map(({ ms }) => ms)));
    }
    return times;
  },
};

const [engine, kind, ...parameters] = process.argv.slice(2);
assert.equal(engineName, engine);
console.log(JSON.stringify(await kinds[kind](...parameters)));
