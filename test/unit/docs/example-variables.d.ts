// What the TypeScript examples in doc comments may use without declaring it.
declare const account: import("olm-ts").Account;
declare const session: import("olm-ts").Session;
declare const device: import("olm-ts/device").OlmDevice, otherDevice: typeof device;
declare const store: import("olm-ts/device").Store;
declare const pool: import("olm-ts/stores/postgres").PostgresPool;
declare const e2ee: import("olm-ts/matrix").MatrixCrypto;
declare const request: import("olm-ts/matrix").Transport;

declare const userId: string, deviceId: string, roomId: string, members: string[];
declare const theirIdentityKey: string, theirOneTimeKey: string, body: string;
declare const pickleKey: Uint8Array, storageKey: Uint8Array, recoveryKey: string, passphrase: string;
declare const sync: object, encryption: object, signal: AbortSignal;
declare const encryptedEvent: { content: { session_id: string } };
declare function askUser(question: unknown): Promise<boolean>;
