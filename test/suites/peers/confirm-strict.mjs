// Plays to the real crate each vector that says "vodozemac refuses it".
import assert from "node:assert";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { Refusal } from "../../support/peers/peer.mjs";
import { VODOZEMAC } from "../../../vectors/recorders/libolm/script.mjs";
import { peers } from "./support.mjs";

const { vodozemac } = peers;
assert.ok(VODOZEMAC.includes(vodozemac.version));

const OPERATIONS = {
  "account.unpickle": (step) => vodozemac.unpickle("Account", "libolm", step.pickle, step.key),
  "session.unpickle": (step) => vodozemac.unpickle("Session", "libolm", step.pickle, step.key),
  "inbound.fromSessionKey": (step) => vodozemac.fromSessionKey(step.sessionKey),
  "inbound.fromExport": (step) => vodozemac.fromExport(step.exported),
  "account.createOutboundSession": (step, self) => self.createOutboundSession(step.identityKey, step.oneTimeKey),
  "account.createInboundSession": (step, self) => self.createInboundSession(step.identityKey, step),
  "session.decrypt": ({ type, body }, self) => self.call("decrypt", { type, body }),
  "inbound.decrypt": ({ body }, self) => self.call("decrypt", { body }),
};

const { vectors } = JSON.parse(readFileSync(new URL("../../../vectors/libolm.json", import.meta.url), "utf8"));
const marked = vectors.filter((vector) => vector.strict === VODOZEMAC);
assert.ok(marked.length > 0);
for (const { id, steps } of marked) {
  test(`vodozemac refuses ${id}`, async () => {
    const objects = {};
    const run = (step) => OPERATIONS[step.op](step, objects[step.on]);
    for (const step of steps.slice(0, -1)) objects[step.as] = await run(step);
    await assert.rejects(run(steps.at(-1)), Refusal);
  });
}
