import { edit, toBase64 } from "../../../test/support/core/forge.mjs";
import { each, vector } from "./script.mjs";

const add = (name, write, more) =>
  vector("sas", name, (v, aside) => write(v.make("sas.create"), aside.make("sas.create").result), more);
const established = (write) => (sas, key) => {
  sas.do("setTheirKey", { key });
  write(sas);
};

const INFOS = {
  matrix: "MATRIX_KEY_VERIFICATION_SAS|@alice:example.org|ALICE|@bob:example.org|BOB|txn1",
  empty: "",
  unicode: "grüße 🔐",
  bytes: { base64: toBase64([0, 0xff, 0x80]) },
};

each(INFOS, (name, info) => {
  add(
    `bytes-with-${name}-info`,
    established((sas) => [5, 6, 32, 33, 100].map((length) => sas.do("bytes", { info, length }))),
  );
  for (const method of ["hkdf-hmac-sha256.v2", "hkdf-hmac-sha256", "hmac-sha256"]) {
    const write = (sas) => Object.values(INFOS).map((input) => sas.do("mac", { input, info, method }));
    add(`${method}-with-${name}-info`, established(write), { needs: method === "hmac-sha256" ? ["sas-long-kdf"] : [] });
  }
});

vector("sas", "both-ends", (v) => {
  const ends = [v.make("sas.create"), v.make("sas.create")];
  ends.forEach((sas, i) =>
    established(() => sas.do("bytes", { info: INFOS.matrix, length: 6 }))(sas, ends[1 - i].result),
  );
});

add("before-their-key", (sas) => {
  sas.fails("INVALID_STATE", "bytes", { info: "", length: 6 });
  sas.fails("INVALID_STATE", "mac", { input: "", info: "", method: "hkdf-hmac-sha256.v2" });
});

add("their-key-of-31-bytes", (sas, key) => {
  sas.fails("INVALID_KEY", "setTheirKey", { key: edit(key, (bytes) => bytes.subarray(1)) });
  established(() => sas.do("bytes", { info: "", length: 6 }))(sas, key);
});

add("their-key-outside-the-alphabet", (sas, key) =>
  sas.refuses("RFC 4648, 3.3: characters outside the alphabet must be refused", "INVALID_BASE64", "setTheirKey", {
    key: `!${key.slice(1)}`,
  }),
);
