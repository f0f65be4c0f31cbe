// The way out: a whole device as pickles that libolm opens.
import { withAccount } from "../device/olm/account.js";
import type { Database } from "../storage/database.js";
import { ExportWarnings } from "../device/export-warnings.js";
import { OlmDevice } from "../device/olm-device.js";
import { sessionRecordKey, wipeSessions } from "../device/olm/sessions.js";
import { eventRecords, outboundGroupRecords, roomKeyRecords } from "../device/megolm/records.js";
import { peerRecords } from "../device/olm/records.js";
import { damaged } from "../storage/seal.js";
import type { RoomKeyOrigin } from "../device/megolm/room-key.js";
import { sessionIdOfRoomKey, wipeRoomKey } from "../device/megolm/room-keys.js";
import { callbackOf, invalidArgument } from "../encoding/arguments.js";
import { encodeBase64 } from "../encoding/base64.js";
import { wipe } from "../encoding/bytes.js";
import { copyData, type Data } from "../encoding/data.js";
import { OlmError, orRefusal } from "../errors.js";
import type { Layouts, Warned, Warning } from "../pickle/format.js";
import { accountLayouts, inboundGroupLayouts, outboundGroupLayouts, sessionLayouts } from "../pickle/layouts.js";
import { writePickle } from "../pickle/pickle.js";
import { outboundGroupSecrets } from "../state/megolm.js";
import { INTERNAL } from "../state/internal.js";

/**
 * One part of a device. The account comes first, and of the sessions with one peer, the one to send on.
 *
 * The room of an `outboundGroupSession`, if known, is that of the `inboundGroupSession` with the same id and the origin
 * `own`.
 */
export type LibolmRecord =
  | { type: "account"; pickle: string }
  | { type: "olmSession"; pickle: string; sessionId: string; theirIdentityKey: string; lastReceivedMessageTs: number }
  | { type: "outboundGroupSession"; pickle: string; sessionId: string }
  | {
      type: "inboundGroupSession";
      pickle: string;
      sessionId: string;
      roomId: string;
      senderKey: string;
      keysClaimed: Record<string, string>;
      origin: RoomKeyOrigin;
      forwardingChain: string[];
      sharedHistory: boolean;
    }
  | {
      type: "replayRecord";
      roomId: string;
      sessionId: string;
      messageIndex: number;
      eventId: string;
      timestamp: number;
    };

interface Writer {
  /** `undefined`, once reported, for what libolm's format cannot hold. */
  pickle<State>(layouts: Layouts<State>, state: State, name: string): string | undefined;
  onLost: (error: OlmError) => void;
}

async function* olmSessions(database: Database, writer: Writer): AsyncGenerator<LibolmRecord, void> {
  for await (const { value: peer } of database.scan(peerRecords, writer.onLost)) {
    const { theirIdentityKey } = peer;
    for (const { sessionId, lastReceived } of peer.sessions) {
      const session = await database.transact(async (tx) => {
        const key = sessionRecordKey(tx, theirIdentityKey, sessionId);
        await tx.load([key]);
        return orRefusal(() => tx.peek(key)) ?? damaged(key.name);
      }, "bulk");
      if (session instanceof OlmError) {
        writer.onLost(session);
        continue;
      }
      const pickle = writer.pickle(sessionLayouts, session, `Olm session ${sessionId}`);
      wipeSessions(session);
      if (pickle)
        yield { type: "olmSession", pickle, sessionId, theirIdentityKey, lastReceivedMessageTs: lastReceived };
    }
  }
}

async function* megolmRecords(database: Database, writer: Writer): AsyncGenerator<LibolmRecord, void> {
  for await (const { value: session } of database.scan(outboundGroupRecords, writer.onLost)) {
    const sessionId = encodeBase64(session.signingKey.publicKey);
    const pickle = writer.pickle(outboundGroupLayouts, session, `Outbound group session ${sessionId}`);
    wipe(...outboundGroupSecrets(session));
    if (pickle) yield { type: "outboundGroupSession", pickle, sessionId };
  }
  for await (const { value: key } of database.scan(roomKeyRecords, writer.onLost)) {
    const { state, forwardingChain, ...rest } = key;
    const sessionId = sessionIdOfRoomKey(key);
    const pickle = writer.pickle(inboundGroupLayouts, state, `Room key ${sessionId}`);
    wipeRoomKey(key);
    if (pickle)
      yield { type: "inboundGroupSession", pickle, sessionId, ...rest, forwardingChain: [...forwardingChain] };
  }
  for await (const { value } of database.scan(eventRecords, writer.onLost)) yield { type: "replayRecord", ...value };
}

/**
 * Gives all of a device as libolm pickles under `pickleKey`, a page at a time. It changes nothing, so stop using the
 * device first: two copies that both send would use keys twice. `onWarning` hears of what libolm would trim, and of
 * each record that is left out. Without it, the first error that left one out is thrown after the last record.
 *
 * A damaged record or a version 2 session is left out. libolm's pickles have no room for the Ed25519 seed, or for which
 * fallback handshakes were seen.
 * @throws {OlmError} `DEVICE_CLOSED`, or an error of the store.
 * @example
 * ```js
 * import assert from "node:assert";
 * import Olm from "olm-ts/compat";
 * import { OlmDevice } from "olm-ts/device";
 * import { exportLibolmPickles } from "olm-ts/migrate";
 *
 * const device = await OlmDevice.open({ pickleKey: crypto.getRandomValues(new Uint8Array(32)) });
 *
 * const records = [];
 * for await (const record of exportLibolmPickles(device, "a key for libolm", { onWarning: console.warn })) {
 *   records.push(record);
 * }
 *
 * await Olm.init();
 * const account = new Olm.Account();
 * account.unpickle("a key for libolm", records[0].pickle);
 * assert.equal(JSON.parse(account.identity_keys()).ed25519, device.deviceEd25519Key);
 * ```
 */
export async function* exportLibolmPickles(
  device: OlmDevice,
  pickleKey: Data,
  options?: Warned,
): AsyncGenerator<LibolmRecord, void> {
  if (!(device instanceof OlmDevice)) throw invalidArgument("The device", "an open OlmDevice", device);
  const database = device[INTERNAL]();
  const onWarning = callbackOf(options, "onWarning");
  const key = copyData(pickleKey, "The pickle key");
  const leftOut = new ExportWarnings(onWarning);
  const pickle = <State>(layouts: Layouts<State>, state: State, name: string) => {
    const warnings: Warning[] = [];
    const result = orRefusal(() => writePickle(layouts, state, key, { onWarning: (w: Warning) => warnings.push(w) }));
    for (const { code, message } of warnings) onWarning?.({ code, message: `${name}: ${message}` });
    if (!(result instanceof OlmError)) return result;
    leftOut.report(new OlmError(result.code, `${name} is left out: ${result.message}`));
    return undefined;
  };

  try {
    const warnings: Warning[] = [];
    const account = await database.transact((tx) => {
      // A transaction may be run again.
      warnings.length = 0;
      const collect = { onWarning: (warning: Warning) => warnings.push(warning) };
      return withAccount(tx, ({ state }) => writePickle(accountLayouts, state, key, collect));
    });
    for (const { code, message } of warnings) onWarning?.({ code, message: `The account: ${message}` });
    yield { type: "account", pickle: account };
    yield* olmSessions(database, { pickle, onLost: leftOut.report });
    yield* megolmRecords(database, { pickle, onLost: leftOut.report });
    leftOut.throwUnreported();
  } finally {
    wipe(key);
  }
}
