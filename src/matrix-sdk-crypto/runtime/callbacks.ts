// The application's callbacks. They run after a change and never inside a synchronous call, but before the promise of
// the call that caused the change resolves.
import { requireFunction } from "../../encoding/arguments.js";
import { isRoomId } from "../../matrix/formats/fields.js";
import type { Change } from "../../matrix/machine/changes.js";
import { warn, type JsLogger } from "../logging.js";
import { isUserId, UserId } from "../values/ids.js";
import { RoomKeyInfo, RoomKeyWithheldInfo } from "../values/room-keys.js";

/** Each callback hears of every change in order, and of none until its last promise has settled. */
export class CallbackList<Parameters extends unknown[]> {
  readonly #entries: { readonly callback: (...parameters: Parameters) => unknown; readonly queue: Parameters[] }[] = [];

  get isEmpty(): boolean {
    return this.#entries.length === 0;
  }

  add(callback: (...parameters: Parameters) => unknown): void {
    this.#entries.push({ callback: requireFunction(callback, "The callback"), queue: [] });
  }

  /** Not for use inside a synchronous call of the application's. A callback that this registers misses the change. */
  call(...parameters: Parameters): void {
    for (const { callback, queue } of [...this.#entries]) if (queue.push(parameters) === 1) void drain(callback, queue);
  }
}

async function drain<Parameters extends unknown[]>(
  callback: (...parameters: Parameters) => unknown,
  queue: Parameters[],
): Promise<void> {
  for (let next = queue[0]; next; queue.shift(), next = queue[0]) {
    try {
      await callback(...next);
    } catch {
      // Nobody waits for a callback.
    }
  }
}

export class Callbacks {
  readonly roomKeys = new CallbackList<[RoomKeyInfo[]]>();
  readonly withheld = new CallbackList<[RoomKeyWithheldInfo[]]>();
  readonly identity = new CallbackList<[UserId]>();
  readonly devices = new CallbackList<[string[]]>();
  readonly secret = new CallbackList<[name: string, value: string]>();
  readonly #logger: JsLogger | undefined;
  readonly #changes: Change[] = [];
  readonly #secretNames: string[] = [];

  constructor(logger: JsLogger | undefined) {
    this.#logger = logger;
  }

  readonly note = (change: Change): void => {
    if (change.type === "secret") this.#secretNames.push(change.name);
    else this.#changes.push(change);
  };

  /** A change names a secret without holding it. Cross-signing keys never reach the inbox, and so are not told. */
  async tellSecrets(inboxOf: (name: string) => Promise<string[]>): Promise<void> {
    const names = this.#secretNames.splice(0);
    for (const name of new Set(names)) {
      const newest = (await inboxOf(name)).slice(-names.filter((other) => other === name).length);
      for (const value of newest) this.secret.call(name, value);
    }
  }

  /** Passes on what has been noted, with the changes of one kind in one batch. */
  flush(): void {
    if (this.#changes.length === 0) return;
    const changes = this.#changes.splice(0);
    const keys = new Map<string, RoomKeyInfo>();
    const withheld = new Map<string, RoomKeyWithheldInfo>();
    const [devices, identities] = [new Set<string>(), new Set<string>()];
    for (const change of changes) {
      if (change.type === "room-keys" && !this.roomKeys.isEmpty) {
        for (const key of change.keys)
          if (isRoomId(key.roomId)) keys.set(key.sessionId + key.roomId, new RoomKeyInfo(key));
      }
      if (change.type === "key-withheld" && isRoomId(change.roomId) && isUserId(change.sender))
        withheld.set(JSON.stringify([change.roomId, change.sessionId, change.sender]), new RoomKeyWithheldInfo(change));
      if (change.type === "devices") for (const userId of change.userIds) devices.add(userId);
      if (change.type === "identity" && isUserId(change.userId)) identities.add(change.userId);
      if (change.type === "warning")
        warn(this.#logger, [change.warning.message, ...(change.warning.userIds ?? [])].join(" "));
    }
    if (keys.size > 0) this.roomKeys.call([...keys.values()]);
    if (withheld.size > 0) this.withheld.call([...withheld.values()]);
    for (const userId of [...identities].sort()) this.identity.call(new UserId(userId));
    if (devices.size > 0) this.devices.call([...devices].sort());
  }
}
