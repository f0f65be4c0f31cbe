import { Account, InboundGroupSession, OutboundGroupSession, Session } from "olm-ts";
import { OlmDevice } from "olm-ts/device";
import { BackupKey, MatrixCrypto, SecretStorageKey } from "olm-ts/matrix";
import { IndexedDbStore } from "olm-ts/stores/indexeddb";
import { PostgresStore } from "olm-ts/stores/postgres";
import { SqliteStore } from "olm-ts/stores/sqlite";
import { expect, test } from "vitest";
import { errorOf } from "../../support/errors.mjs";

const classes = {
  ...{ Account, Session, InboundGroupSession, OutboundGroupSession },
  ...{ OlmDevice, MatrixCrypto, BackupKey, SecretStorageKey, IndexedDbStore, PostgresStore, SqliteStore },
};

test.each(Object.entries(classes))(
  "new %s, in place of the factory that the manual gives, is refused",
  (name, Class) => {
    for (const args of [[], [{}], [{}, {}]]) {
      const { code, message } = errorOf(() => new Class(...args));
      expect([code, message]).toEqual(["INVALID_ARGUMENT", expect.stringMatching(`new ${name}\\(\\) .*; use \\w`)]);
    }
  },
);
