// A migration handles every secret of a device. None may show in what it says or, in clear, in what it stores.
import { inspect } from "node:util";
import { MemoryStore } from "olm-ts/device";
import { migrate } from "olm-ts/migrate";
import { expect, it } from "vitest";
import { open, seal } from "../../support/core/pickle-plaintext.mjs";
import { b64 } from "../../support/pairs.mjs";
import { finderFor, PICKLE } from "../../support/migrate/secrets.mjs";
import { afterwardsOf, contentsOf, fixture } from "../../support/migrate/clients.js";

const NEW_KEY = "Zq7#pV2!xK9&mW4%";

it.each(["js-sdk-indexeddb", "js-sdk-localstorage", "hydrogen"])("%s, whole or damaged", async (name) => {
  const { pickleKey } = afterwardsOf(name);
  const text = JSON.stringify(fixture(name));
  const finder = finderFor(text, pickleKey);
  finder.add(NEW_KEY);
  const pickles = text.match(PICKLE);
  const inClear = (pickle) => b64(open(pickle, pickleKey));
  expect(finder.find(inClear(pickles[0]))).toBe("base64");

  const damages = [
    inClear,
    (pickle) => `${pickle}!`,
    (pickle) => seal(open(pickle, pickleKey).subarray(0, -9), pickleKey),
  ];
  const sources = [
    text,
    ...pickles.flatMap((pickle) => damages.map((damage) => text.replace(pickle, damage(pickle)))),
    // A secret stands where a key or an id belongs.
    text.replace(/(?<=")[A-Za-z0-9+/]{43}(?=\\?")/g, inClear(pickles[0])),
  ];
  const [said, codes] = [[], new Set()];
  const note = (value) => (said.push(value), codes.add(value.code));
  for (const source of sources) {
    const to = { store: new MemoryStore(), pickleKey: NEW_KEY };
    await migrate({ json: JSON.parse(source), pickleKey }, to, { onWarning: note, onProgress: note }).then(note, note);
    if (source !== text) continue;
    const records = await contentsOf(to.store);
    expect(records.length).toBeGreaterThan(8);
    for (const { key, value } of records) expect(finder.find(`${key} ${b64(value)}`), key).toBeUndefined();
  }
  expect([...codes]).toEqual(expect.arrayContaining(["INVALID_BASE64", "CORRUPTED_PICKLE"]));
  for (const shown of new Set(said.map((value) => inspect(value, { depth: null, showHidden: true })))) {
    expect(finder.find(shown), shown).toBeUndefined();
  }
});
