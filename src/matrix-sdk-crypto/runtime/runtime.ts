// One open machine, as the classes of this API share it.
import { OlmDevice } from "../../device/olm-device.js";
import { Locks } from "../../matrix/machine/locks.js";
import type { DeviceAddress } from "../../matrix/formats/device-keys.js";
import { backupQueue } from "../../matrix/machine/backup/target.js";
import { trackUsers } from "../../matrix/machine/devices/lists.js";
import { getUser } from "../../matrix/machine/devices/users.js";
import { bundleOffers } from "../../matrix/machine/history/offers.js";
import { keyRequests, type KeyRequestSwitches } from "../../matrix/machine/key-requests/subject.js";
import type { Machine, Policy } from "../../matrix/machine/machine.js";
import { openMachine } from "../../matrix/machine/open.js";
import { creationRecord } from "../../matrix/machine/own-keys/records.js";
import type { Rotation } from "../../matrix/machine/rooms/settings.js";
import { secretSharing } from "../../matrix/machine/secrets/subject.js";
import { signatureUploads } from "../../matrix/machine/trust/signatures.js";
import { SignedUsers } from "../../matrix/machine/trust/signed-users.js";
import { verificationSubject } from "../../matrix/machine/verification/verifications.js";
import type { Work } from "../../storage/database.js";
import { usedAfterFree } from "../freeable.js";
import { warn, type JsLogger } from "../logging.js";
import type { Lease } from "../stores/store-handle.js";
import { FlowWatcher } from "../verification/flows.js";
import { Callbacks } from "./callbacks.js";
import { Requests } from "./requests.js";

const POLICY: Policy = {
  identityChangeStopsSending: false,
  asksBeforePublishing: false,
  asksAboutSenders: false,
  asksOnlyTrustingDevices: true,
  checksRoomIds: true,
  objectsToVerifiedUnsigned: true,
  everyWriterStamps: true,
};

export class Runtime {
  readonly requests: Requests;
  readonly callbacks: Callbacks;
  readonly flows: FlowWatcher;
  readonly locks = new Locks();
  /** By room id: what the last `shareRoomKey` was told. */
  readonly rotations = new Map<string, Rotation>();
  readonly #calls = new Set<Promise<unknown>>();
  readonly #waiters = new Set<() => void>();
  #isClosed = false;

  private constructor(
    readonly machine: Machine,
    readonly device: OlmDevice,
    readonly createdAt: number,
    readonly keyRequests: KeyRequestSwitches,
    private readonly signedUsers: SignedUsers,
    private readonly lease: Lease,
    private readonly logger: JsLogger | undefined,
  ) {
    this.requests = new Requests(machine);
    this.callbacks = new Callbacks(logger);
    this.flows = new FlowWatcher(machine);
    machine.listeners.add(this.callbacks.note);
  }

  /** Takes over the lease, also if it fails. */
  static async open(self: DeviceAddress, lease: Lease, logger: JsLogger | undefined): Promise<Runtime> {
    let device: OlmDevice | undefined;
    try {
      device = await OlmDevice.open(lease);
      const switches = { asks: true, answers: true };
      const subjects = [
        signatureUploads,
        verificationSubject,
        backupQueue,
        secretSharing,
        keyRequests(switches),
        bundleOffers,
      ];
      const machine = await openMachine(device, { ...self, policy: POLICY, subjects });
      await trackUsers(machine, [self.userId]);
      const { createdAt = 0, own } = await machine.database.transact(async (tx) => ({
        createdAt: await tx.get(tx.key(creationRecord)),
        own: await getUser(machine, tx, self.userId),
      }));
      return new Runtime(machine, device, createdAt, switches, new SignedUsers(machine, own), lease, logger);
    } catch (error) {
      await device?.close();
      lease.release();
      throw error;
    }
  }

  checkOpen(): this {
    if (this.#isClosed) throw usedAfterFree();
    return this;
  }

  warn(message: string): void {
    warn(this.logger, message);
  }

  /** Every asynchronous call goes through here, so that it may finish after `close`, and its callbacks come first. */
  async run<Result>(work: (machine: Machine) => Promise<Result>): Promise<Result> {
    const call = work(this.checkOpen().machine).finally(this.#announceSignedUsers);
    this.#calls.add(call);
    try {
      return await call;
    } finally {
      this.#calls.delete(call);
      this.callbacks.flush();
      this.flows.tellAll();
    }
  }

  /** The call has been committed, so it must not fail over this. */
  readonly #announceSignedUsers = (): Promise<void> =>
    this.signedUsers.announce().catch((error: unknown) => {
      this.warn(`The users whom our identity has signed could not be announced: ${String(error)}`);
    });

  transact<Result>(work: Work<Result>): Promise<Result> {
    return this.run(({ database }) => database.transact(work));
  }

  /** Reads again after each query's reply until `isFinal`, or the time is up. It holds no lock in between. */
  async readWhenQueried<Value>(
    timeoutMs: number,
    read: Work<Value>,
    isFinal: (value: Value) => boolean,
  ): Promise<Value> {
    let timer: ReturnType<typeof setTimeout> | undefined;
    let wake = (): void => undefined;
    const waiter = () => {
      wake();
    };
    const wait = { isOver: !(timeoutMs > 0) };
    this.#waiters.add(waiter);
    try {
      for (;;) {
        const woken = new Promise<void>((resolve) => (wake = resolve));
        const value = await this.machine.database.transact(read);
        if (wait.isOver || this.#isClosed || isFinal(value)) return value;
        timer ??= setTimeout(
          () => {
            wait.isOver = true;
            wake();
          },
          Math.min(timeoutMs, 2 ** 31 - 1),
        );
        await woken;
      }
    } finally {
      clearTimeout(timer);
      this.#waiters.delete(waiter);
    }
  }

  wakeReaders(): void {
    for (const waiter of this.#waiters) waiter();
  }

  close(): void {
    this.checkOpen().#isClosed = true;
    this.wakeReaders();
    void Promise.allSettled(this.#calls)
      .then(() => this.device.close())
      .finally(this.lease.release);
  }
}
