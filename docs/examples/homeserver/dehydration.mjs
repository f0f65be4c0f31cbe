// A new login takes the room keys that were sent to the account's dehydrated device, and leaves a new one.
// LOGIN is JSON: { homeserver, accessToken, userId, deviceId }. RECOVERY_KEY is the account's.
import { MemoryStore, OlmDevice } from "olm-ts/device";
import { MatrixCrypto } from "olm-ts/matrix";
import { httpTransport } from "../bot/http-transport.mjs";

const { userId, deviceId, ...server } = JSON.parse(process.env.LOGIN);
const device = await OlmDevice.open({ store: new MemoryStore(), pickleKey: "use 32 random bytes instead" });
const crypto = await MatrixCrypto.open({ device, userId, deviceId, request: httpTransport(server) });

const recoveryKey = process.env.RECOVERY_KEY;
await crypto.recover({ recoveryKey, keepSigningKeys: true });
const { roomKeys } = await crypto.dehydration.start({ recoveryKey });
console.log(`Room keys that came while nobody was logged in: ${roomKeys}`);
