// Makes this browser's WebCrypto into that of a lesser platform.

const nameOf = (parameter) => parameter?.name ?? parameter;

/** `subtle`, with each call that names `algorithm` passed through `change`. */
const changing = (subtle, algorithm, change) =>
  new Proxy(subtle, {
    get:
      (_, method) =>
      (...parameters) => {
        const call = () => subtle[method](...parameters);
        return parameters.map(nameOf).includes(algorithm) ? change(call) : call();
      },
  });

const FAULTS = {
  async missing() {
    throw new DOMException("Unrecognized algorithm", "NotSupportedError");
  },
  async wrong(call) {
    const answer = await call();
    if (answer instanceof ArrayBuffer) new Uint8Array(answer)[1] ^= 1;
    return answer;
  },
};

/** `{ hidden: true }` takes `crypto.subtle` away, and `{ algorithm, fault }` spoils one algorithm of it. */
export function imitate({ hidden, algorithm, fault }) {
  if (!hidden && !fault) return;
  const value = hidden ? undefined : changing(crypto.subtle, algorithm, FAULTS[fault]);
  Object.defineProperty(crypto, "subtle", { value });
}
