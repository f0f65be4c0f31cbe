import * as wasm from "@matrix-org/matrix-sdk-crypto-wasm";
import { describe, expect, test } from "vitest";
import { flip } from "../../support/pairs.mjs";
import {
  codeOfRejection,
  collect,
  expectRefusal,
  group,
  newDevice,
  open,
  peer,
  recordsOf,
  write,
} from "../../support/device.mjs";

const theirs = group(3);
const entry = theirs.entry();
const entries = (count) => Array.from({ length: count }, (_, i) => ({ ...entry, room_id: `!${i}:example.org` }));
const byRoom = (a, b) => a.room_id.localeCompare(b.room_id);

test("keys come out as libolm exported them, from the first known index", async () => {
  const device = await open();
  const given = theirs.entry({
    session_key: theirs.exportAt(1),
    forwarding_curve25519_key_chain: [peer().key],
    "org.matrix.msc3061.shared_history": true,
  });
  expect(await device.importRoomKeys([given], { origin: "backup" })).toEqual({
    added: 1,
    improved: 0,
    kept: 0,
    refused: [],
  });
  expect(await theirs.read(device, 2)).toMatchObject({ plaintext: { text: "2" }, origin: "backup" });
  expect(await collect(device.exportRoomKeys())).toEqual([given]);
  expect(await device.importRoomKeys(new Set([entry, given]))).toEqual({ added: 0, improved: 1, kept: 1, refused: [] });
});

test("keys travel to matrix-sdk-crypto and back", async () => {
  await wasm.initAsync();
  const machine = await wasm.OlmMachine.initialize(new wasm.UserId("@bob:example.org"), new wasm.DeviceId("BOB"));
  const [from, to] = [await open(), await open()];
  await from.importRoomKeys([theirs.entry({ shared_history: true })]);
  const exported = await collect(from.exportRoomKeys());
  expect((await machine.importExportedRoomKeys(JSON.stringify(exported), () => {})).importedCount).toBe(1);
  await to.importRoomKeys(JSON.parse(await machine.exportRoomKeys(() => true)));
  machine.close();
  expect(await theirs.read(to, 0)).toMatchObject({ plaintext: { text: "0" }, origin: "file" });
  expect(await collect(to.exportRoomKeys())).toEqual([{ ...entry, "org.matrix.msc3061.shared_history": true }]);
});

test("odd entries are reported, and the rest goes on", async () => {
  const device = await open();
  const odd = [
    [null, "INVALID_ARGUMENT"],
    [{ ...entry, algorithm: "m.other" }, "UNSUPPORTED_ALGORITHM"],
    [{ ...entry, room_id: 7 }, "INVALID_ARGUMENT"],
    [{ ...entry, session_key: "?" }, "INVALID_BASE64"],
    [{ ...entry, session_id: group().id }, "SESSION_ID_MISMATCH"],
    [{ ...entry, sender_key: peer().key }, "SENDER_MISMATCH"],
    [{ ...entry, session_key: flip(entry.session_key, 9) }, "BAD_SESSION_KEY"],
  ];
  const old = [
    {
      ...entry,
      room_id: "!a",
      algorithm: undefined,
      sender_claimed_keys: undefined,
      forwarding_curve25519_key_chain: null,
    },
    { ...entry, room_id: "!b", sender_claimed_keys: { ed25519: null } },
  ];
  const result = await device.importRoomKeys([entry, ...odd.map(([key]) => key), ...old]);
  expect(result).toMatchObject({ added: 3, refused: odd.map(([, code], i) => ({ index: i + 1, code })) });
  expect(JSON.stringify(result)).not.toContain(entry.session_key.slice(20, 40));
  expect((await device.decryptGroupMessage("!b", theirs.id, theirs.messages[0], null)).keysClaimed).toEqual({});
});

test("an import cannot claim trust, and checks its arguments", async () => {
  const { device, store } = await newDevice();
  for (const call of [[[entry], { origin: "direct" }], [JSON.stringify([entry])], [entry], [[entry], { signal: 1 }]]) {
    await expectRefusal(store, "INVALID_ARGUMENT", () => device.importRoomKeys(...call));
  }
  await device.importRoomKeys([{ ...entry, origin: "direct" }]);
  expect((await theirs.read(device, 0)).origin).toBe("file");
});

test("both directions stream, with progress", async () => {
  const [from, to, keys] = [await open(), await open(), entries(600)];
  const [first, out, into] = [[], [], []];
  await from.importRoomKeys(keys, { onProgress: (progress) => first.push(progress) });
  expect(first).toEqual([250, 500, 600].map((done) => ({ done, total: 600 })));
  await to.importRoomKeys(from.exportRoomKeys({ onProgress: ({ done }) => out.push(done) }), {
    onProgress: ({ done, total }) => into.push([done, total, out.length]),
  });
  expect(out).toEqual([250, 500, 600]);
  expect(into).toEqual([
    [250, undefined, 0],
    [500, undefined, 1],
    [600, undefined, 3],
  ]);
  expect((await collect(to.exportRoomKeys())).sort(byRoom)).toEqual(keys.sort(byRoom));
});

describe("a long import", () => {
  /** Notes the record names of each commit. */
  async function watched() {
    const [{ device, store }, commits] = [await newDevice(), []];
    store.onCommit = (commit, { writes }) => (commits.push([...writes.keys()]), commit());
    return { device, store, commits };
  }

  test("commits small batches of neighbouring records, and reports only what is stored from the start", async () => {
    const [{ device, commits }, keys, progress] = [await watched(), entries(5000), []];
    await device.importRoomKeys(keys, { onProgress: ({ done }) => progress.push([done, commits.flat().length]) });
    const steps = [250, 500, 750, 1000, 1250, 1750, 2250, 3000, 3750, 4750, 5000];
    expect(progress).toEqual(steps.map((done) => [done, done]));
    expect(commits.map((names) => names.length)).toEqual(Array(20).fill(250));
    const window = commits.flat().slice(3750, 4750);
    expect(window).toEqual([...window].sort());
    expect((await collect(device.exportRoomKeys())).sort(byRoom)).toEqual(keys.sort(byRoom));
  });

  test("holds at most 6,000 keys at a time", async () => {
    const [device, progress] = [await open(), [0]];
    await device.importRoomKeys(Array(70_000).fill(null), { onProgress: ({ done }) => progress.push(done) });
    expect(Math.max(...progress.slice(1).map((done, i) => done - progress[i]))).toBe(6000);
  });

  test("lets the first of two copies stand, and lists refusals in the order of the input", async () => {
    const [device, keys] = [await open(), entries(1250)];
    const late = entries(1450).slice(1250);
    const rivals = late.map((key) => ({ ...key, sender_key: entry.sender_claimed_keys.ed25519 }));
    const { added, refused } = await device.importRoomKeys([...keys, ...late, ...rivals, null]);
    expect([added, refused.map(({ index, code }) => [index, code])]).toEqual([
      1450,
      [...rivals.map((_, i) => [1450 + i, "SENDER_MISMATCH"]), [1650, "INVALID_ARGUMENT"]],
    ]);
  });

  test("stores all that its source gave before failing, and throws the source's error", async () => {
    const failure = new Error("The download broke off");
    function* source() {
      yield* entries(1600);
      throw failure;
    }
    async function* slowSource() {
      yield* source();
    }
    for (const keys of [source(), slowSource()]) {
      const { device, store } = await newDevice();
      await expect(device.importRoomKeys(keys)).rejects.toBe(failure);
      expect(await recordsOf(store, "key/")).toHaveLength(1600);
    }
  });

  test("does not try again after a commit has failed", async () => {
    const { device, store } = await newDevice();
    store.nextCommit(() => Promise.reject(new Error("The disk is full")));
    await expectRefusal(store, "STORE_OUTCOME_UNKNOWN", () => device.importRoomKeys(entries(300)));
  });

  test("stops between the batches of a window, and can be run again", async () => {
    const [{ device, store }, controller, keys] = [await newDevice(), new AbortController(), entries(1750)];
    const onProgress = ({ done }) => done === 1250 && store.nextCommit((commit) => (controller.abort(), commit()));
    expect(await codeOfRejection(device.importRoomKeys(keys, { onProgress, signal: controller.signal }))).toBe(
      "ABORTED",
    );
    expect(await device.importRoomKeys(keys.slice(1250))).toMatchObject({ added: 250, kept: 250 });
    expect(await recordsOf(store, "key/")).toHaveLength(1750);
  });
});

test("a send from the event loop gets through an import, and waits for no batch's commit", async () => {
  const { device, store } = await newDevice();
  const id = await device.createOutboundGroupSession();
  const order = [];
  const send = () => device.encryptGroupMessage(id, "x").then(() => order.push("sent"));
  store.nextCommit((commit) => send().then(commit));
  const onProgress = ({ done }) => {
    order.push(done);
    if (done === 250) setImmediate(send);
  };
  await device.importRoomKeys(entries(600), { onProgress });
  expect(order).toEqual(["sent", 250, "sent", 500, 600]);
});

test("the event loop turns between the pages of an export", async () => {
  const [device, order] = [await open(), []];
  await device.importRoomKeys(entries(300));
  const onProgress = ({ done }) => {
    order.push(done);
    if (done === 250) setImmediate(() => order.push("turn"));
  };
  await collect(device.exportRoomKeys({ onProgress }));
  expect(order).toEqual([250, "turn", 300]);
});

test("an aborted import keeps whole batches, closes its input, and can be run again", async () => {
  const [{ device, store }, controller] = [await newDevice(), new AbortController()];
  let closed = false;
  function* input() {
    try {
      for (const [i, key] of entries(600).entries()) {
        if (i === 300) controller.abort();
        yield key;
      }
    } finally {
      closed = true;
    }
  }
  const { signal } = controller;
  expect(await codeOfRejection(device.importRoomKeys(input(), { signal }))).toBe("ABORTED");
  expect([closed, (await recordsOf(store, "key/")).length]).toEqual([true, 250]);
  await expectRefusal(store, "ABORTED", () => device.importRoomKeys([entry], { signal }));
  expect(await device.importRoomKeys(entries(300))).toMatchObject({ added: 50, kept: 250 });
});

test("an export stops when aborted, and both stop when the device closes", async () => {
  const [device, controller] = [await open(), new AbortController()];
  await device.importRoomKeys(entries(3));
  const [aborted, closed] = [device.exportRoomKeys({ signal: controller.signal }), device.exportRoomKeys()];
  await Promise.all([aborted.next(), closed.next()]);
  controller.abort();
  expect(await codeOfRejection(aborted.next())).toBe("ABORTED");
  expect(await codeOfRejection(device.importRoomKeys(entries(300), { onProgress: () => device.close() }))).toBe(
    "DEVICE_CLOSED",
  );
  expect(await codeOfRejection(closed.next())).toBe("DEVICE_CLOSED");
});

test("a damaged record costs an export that key alone, and never silently", async () => {
  const { device, store } = await newDevice();
  await device.importRoomKeys(entries(3));
  const [{ key, value }] = await recordsOf(store, "key/");
  await write(store, [[key, value.subarray(0, -1)]]);
  const warnings = [];
  expect(await collect(device.exportRoomKeys({ onWarning: ({ code }) => warnings.push(code) }))).toHaveLength(2);
  expect(warnings).toEqual(["STORE_CORRUPTED"]);
  const keys = device.exportRoomKeys();
  expect([(await keys.next()).done, (await keys.next()).done]).toEqual([false, false]);
  expect(await codeOfRejection(keys.next())).toBe("STORE_CORRUPTED");
  expect(await device.importRoomKeys(entries(4))).toMatchObject({
    added: 1,
    kept: 2,
    refused: [{ code: "STORE_CORRUPTED", message: expect.stringContaining(`"${key}"`) }],
  });
  await write(store, [[key, null]]);
  expect(await device.importRoomKeys(entries(4))).toMatchObject({ added: 1, kept: 3, refused: [] });
});
