import { expect, test } from "vitest";
import { flip } from "../../support/core/forge.mjs";
import { open, seal } from "../../support/core/pickle-plaintext.mjs";
import { oldPickles, vectorNamed, vectors } from "../../support/core/vector-files.mjs";
import { cli, cliJson, expectFailure } from "../../support/cli.mjs";

const stepsOf = (name) => vectorNamed(`libolm/${name}`).steps;
const inspect = (input, key) => cliJson(["inspect"], { input, env: { OLM_PICKLE_KEY: key } });

test("a pre-key message shows the keys and session id that libolm gave", async () => {
  const [, , , { body, identityKey }, { result: sessionId }] = stepsOf("olm/pre-key-message-17-bytes");
  const facts = { kind: "olm-pre-key-message", type: 0, identityKey, sessionId, chainIndex: 1, ciphertextBytes: 32 };
  expect(await inspect(body)).toMatchObject(facts);
});

test("a message shows its index and size", async () => {
  expect(await inspect(stepsOf("olm/index-across-16384")[3].result.body)).toMatchObject({
    kind: "olm-message",
    type: 1,
    sessionVersion: 1,
    chainIndex: 16_384,
  });
  const { stdout } = await cli(["inspect"], { input: stepsOf("megolm/jump-to-16777217")[1].body });
  expect(stdout).toMatch(/^kind +megolm-message\nsession version +1\nmessage index +16777217\nciphertext bytes +32\n$/);
});

test("vodozemac's version 2 messages are told from version 1", async () => {
  const steps = vectors.filter(({ needs }) => needs?.includes("version-2")).flatMap((vector) => vector.steps);
  for (const op of ["session.decrypt", "inbound.decrypt"]) {
    const { body } = steps.find((step) => step.op === op && !step.error);
    expect(await inspect(body)).toMatchObject({ sessionVersion: 2 });
  }
});

test("a session key and an export show their id and index, and nothing else", async () => {
  const [{ sessionKey }, { result: exported }, , { result: sessionId }] = stepsOf("megolm/export-at-65536");
  const common = { sessionId, warnings: [] };
  expect(await inspect(sessionKey)).toEqual({ ...common, kind: "megolm-session-key", firstKnownIndex: 0 });
  expect(await inspect(exported)).toEqual({ ...common, kind: "megolm-session-export", firstKnownIndex: 65_536 });
  expectFailure(await cli(["inspect"], { input: flip(sessionKey, 50) }), 1, /signature is wrong/);
});

test("every old pickle shows what libolm says of it", async () => {
  for (const { kind, pickle, key, pickle_version, expected } of oldPickles) {
    if (expected.error) {
      expectFailure(await cli(["inspect"], { input: pickle, env: { OLM_PICKLE_KEY: key } }), 1, /version 1 account/);
      continue;
    }
    const facts = {
      ...expected.identity_keys,
      kind: kind === "session" ? "olm-session" : kind.replaceAll("_", "-"),
      format: "libolm",
      pickleVersion: pickle_version,
      sessionId: expected.session_id,
      publicKey: expected.public_key,
      firstKnownIndex: expected.first_known_index,
      messageIndex: expected.message_index,
      hasReceivedMessage: expected.has_received_message,
      unpublishedKeyIds: expected.one_time_keys && Object.keys(expected.one_time_keys),
    };
    expect(await inspect(pickle, key)).toMatchObject(JSON.parse(JSON.stringify(facts)));
  }
});

test("key counts are shown, and a long list is cut short only in text", async () => {
  const [{ pickle, key }] = stepsOf("pickle/account-with-100-keys");
  expect((await inspect(pickle, key)).unpublishedKeyIds).toHaveLength(100);
  const { stdout } = await cli(["inspect"], { input: pickle, env: { OLM_PICKLE_KEY: key } });
  expect(stdout).toMatch(/one time keys +100\n.* and 90 more\nfallback key ids +none\n/);
  const session = stepsOf("olm/40-skipped-keys")[2];
  expect(await inspect(session.result, session.key)).toMatchObject({ skippedKeys: 40, receiverChainIndices: [41, 1] });
});

test("each peer's pickles are recognised, and show no key but their public identity", async () => {
  const KINDS = { session: "olm-session", outbound: "outbound-group-session", inbound: "inbound-group-session" };
  const seen = new Set();
  for (const { madeBy, steps } of vectors) {
    const { op, pickle, key, format = "libolm", error } = steps[0];
    const sort = `${madeBy.implementation} ${madeBy.version} ${format} ${op}`;
    if (!op.endsWith(".unpickle") || error || typeof key !== "string" || seen.has(sort)) continue;
    seen.add(sort);
    const kind = op.split(".")[0];
    const facts = await inspect(pickle, key);
    expect(facts).toMatchObject({ format, kind: KINDS[kind] ?? kind.replace("D", "-d") });
    // Any secret is at least 32 bytes, so it would make a long word or a long list.
    const { curve25519, ed25519, sessionId, initiatorIdentityKey, publicKey, unpublishedKeyIds = [], ...rest } = facts;
    expect(JSON.stringify([rest, unpublishedKeyIds])).not.toMatch(/[\w+/]{32}|(\d+,){16}/);
    const [named] = steps.filter((step) => step.on === steps[0].as && /\.(id|identityKeys|publicKey)$/.test(step.op));
    if (named) expect(sessionId ?? publicKey ?? { curve25519, ed25519 }).toEqual(named.result);
    if (initiatorIdentityKey && format === "libolm") {
      expect(Buffer.from(initiatorIdentityKey, "base64")).toEqual(open(pickle, key).subarray(5, 37));
    }
  }
  expect(seen.size).toBeGreaterThan(20);
});

test.each([
  [Buffer.alloc(100, 9), /no known kind of pickle has this one's version/],
  [JSON.stringify({ password: "hunter2".repeat(12) }), /holds no known kind of object/],
  [`{"ratchet": ${"hunter2".repeat(12)}}`, /not hold valid JSON/],
])("something else under a pickle's encryption is refused unseen: %#", async (plaintext, cause) => {
  const result = await cli(["inspect"], { input: seal(plaintext, "key"), env: { OLM_PICKLE_KEY: "key" } });
  expectFailure(result, 1, cause);
  expect(result.stderr).not.toContain("hunter2");
});
