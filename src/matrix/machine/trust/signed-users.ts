// Once our own identity is verified, so is everyone whom it has signed, though none of their records changes.
import { announceNow } from "../changes.js";
import { trustRecords } from "../devices/records.js";
import { getUser, getUsers, type User } from "../devices/users.js";
import type { Machine } from "../machine.js";
import { verificationOf } from "./status.js";

/** The key whose signature verifies a user. */
const trustedSignerOf = ({ verification, trust }: User): string | undefined =>
  verification === "verified" ? trust.userSigningKey : undefined;

/** Announces those users. They are found by a scan, which cannot be part of the step that verified us. */
export class SignedUsers {
  readonly #machine: Machine;
  #own: User;
  #hasOwnChanged = false;

  /** @param own Our own user, as it is now. */
  constructor(machine: Machine, own: User) {
    this.#machine = machine;
    this.#own = own;
    machine.listeners.add((change) => {
      if (change.type === "identity" && change.userId === own.userId) this.#hasOwnChanged = true;
    });
  }

  /** For after any step. It reads nothing unless our own identity has changed. */
  async announce(): Promise<void> {
    if (!this.#hasOwnChanged) return;
    this.#hasOwnChanged = false;
    const machine = this.#machine;
    const own = await machine.database.transact((tx) => getUser(machine, tx, machine.self.userId));
    const [before, signer] = [this.#own, trustedSignerOf(own)];
    this.#own = own;
    if (signer === undefined || signer === trustedSignerOf(before)) return;

    const signed: string[] = [];
    for await (const { value } of machine.database.scan(trustRecords, () => undefined))
      if (value.signers.includes(signer)) signed.push(value.userId);
    for (const [userId, user] of await machine.database.transact((tx) => getUsers(machine, tx, signed)))
      if (verificationOf(user, before) !== user.verification) announceNow(machine, { type: "identity", userId });
  }
}
