// Records vodozemac.json, goolm.json and python-olm.json in the given folder. Run it through record.sh.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import * as oddities from "./oddities.mjs";
import { startPeers } from "../../test/support/peers/peer.mjs";
import * as scenarios from "./scenarios.mjs";
import { Script } from "./script.mjs";

const peers = startPeers();
const { vodozemac, "python-olm": libolm } = peers;
const [goolm18, goolm21, goolm23, goolm33] = Object.values(peers).filter((peer) => peer.implementation === "goolm");
const files = { vodozemac: [], goolm: [], "python-olm": [] };

async function record(area, scenario, options) {
  const { peer, format, version, note } = options;
  const script = new Script();
  await scenario(script, { libolm, ...options });
  const name = scenario.name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
  const needs = [format && format !== "libolm" && `${format}-pickle`, version === 2 && "version-2", options.needs];
  files[peer.implementation].push({
    id: [peer.name.replace(" ", "-"), format, version === 2 && "v2", name].filter(Boolean).join("/"),
    area,
    madeBy: { implementation: peer.implementation, version: peer.version },
    note,
    needs: needs.some(Boolean) ? needs.filter(Boolean) : undefined,
    steps: script.steps,
  });
}

/** `again` marks the pickles that any reader can write back byte for byte. */
async function recordFormat(options, { account, sessions, outbound }) {
  await record("pickle", scenarios.newAccount, { ...options, needs: account.needs });
  await record("account", scenarios.account, { ...options, ...account });
  await record("olm", scenarios.sessionUnanswered, { ...options, again: sessions.again });
  await record("olm", scenarios.sessionSending, { ...options, ...sessions });
  // Only the newer releases of goolm list skipped keys in libolm's order.
  const again = sessions.again && (options.format !== "libolm" || options.peer !== goolm23);
  if (!sessions.needs) await record("olm", scenarios.sessionReceiving, { ...options, again });
  await record("megolm", scenarios.outbound, { ...options, ...outbound });
  await record("megolm", scenarios.inbound, { ...options, again: true });
}

const exact = { again: true };
const repaired = (note) => ({ needs: "pickle-repair", note });
const seedNote = "The signing key is stored as its seed and public key.";
const zerosNote = "Receiver chains and skipped keys are stored without their ratchet keys.";

for (const peer of Object.values(peers)) await record("megolm", scenarios.sessionKey, { peer });

for (const peer of [libolm, goolm18, goolm21, goolm23, goolm33]) {
  for (const format of peer.formats) {
    const signer = peer !== goolm18 ? exact : format === "libolm" ? repaired(seedNote) : { note: seedNote };
    const isDamaged = format === "libolm" && [goolm18, goolm21].includes(peer);
    const sessions = isDamaged ? repaired(zerosNote) : exact;
    await recordFormat({ peer, format }, { account: signer, sessions, outbound: signer });
    if (isDamaged) await record("pickle", oddities.lostRatchetKey, { peer, format, ...repaired(zerosNote) });
  }
}
await record("pickle", oddities.repeatedId, {
  peer: goolm23,
  format: "libolm",
  note: "Given libolm's counter, goolm used the last id again: two keys have id 1.",
});
await record("pickle", oddities.manyChains, {
  peer: goolm23,
  format: "goolm-json",
  chains: 7,
  held: 8,
  note: "7 receiver chains and 56 skipped keys, more than libolm keeps.",
});

const own = { peer: vodozemac, format: "vodozemac" };
for (const version of [1, 2]) {
  await recordFormat({ ...own, version }, { account: {}, sessions: {}, outbound: exact });
  const note = "The message is of the other version, which its session key does not show.";
  await record("megolm", oddities.otherVersion, { peer: vodozemac, version, note });
}
await record("megolm", scenarios.sessionKey, { peer: vodozemac, version: 2 });
await record("pickle", oddities.manyChains, { ...own, chains: 5, held: 40, needs: "vodozemac-limits" });
await record("pickle", oddities.takenFromLibolm, { ...own, note: "Chains and skipped keys are in libolm's order." });
await record("pickle", oddities.expandedKey, { ...own, note: "The signing key came from libolm, so has no seed." });
await record("dehydration", oddities.dehydrated, { peer: vodozemac, needs: "dehydration" });

const exported = { peer: vodozemac, format: "libolm" };
await record("pickle", oddities.unclampedKey, { ...exported, ...repaired("The signing key is stored unclamped.") });
await record("account", scenarios.account, {
  ...exported,
  ...repaired("Keys are listed oldest first. The ids are spelt as python-olm read them from this pickle."),
  idsFrom: libolm,
});

for (const peer of Object.values(peers)) peer.stop();
for (const [name, vectors] of Object.entries(files)) {
  const lines = vectors.map((vector) => JSON.stringify(vector)).join(",\n");
  writeFileSync(join(process.argv[2], `${name}.json`), `{ "schema": 1, "vectors": [\n${lines}\n] }\n`);
  console.log(`${name}.json: ${vectors.length} vectors`);
}
