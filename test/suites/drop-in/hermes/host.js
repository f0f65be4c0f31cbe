// Stands in for what React Native, Expo and a newer Hermes supply: see docs/guides/react-native.md.
// The command-line Hermes has one queue of jobs and no clock, so time moves on here only when that queue is empty.
const enqueue = globalThis.setImmediate;
const timers = new Map();
let [jobs, lastId, now] = [0, 0, Date.now()];
let isStopped = false;

function runNextTimer() {
  const [id, timer] = [...timers].sort((a, b) => a[1].at - b[1].at || a[0] - b[0])[0] ?? [];
  if (!timer || isStopped) return;
  now = Math.max(now, timer.at);
  if (timer.period === undefined) timers.delete(id);
  else timer.at = now + timer.period;
  globalThis.setImmediate(timer.run);
}

globalThis.setImmediate = (job) => {
  jobs++;
  enqueue(() => {
    job();
    if (--jobs === 0) runNextTimer();
  });
};

const schedule =
  (repeats) =>
  (callback, delay, ...parameters) => {
    timers.set(++lastId, {
      at: now + (delay || 0),
      period: repeats ? delay : undefined,
      run: () => callback(...parameters),
    });
    return lastId;
  };
const ignore = () => undefined;

Promise.allSettled = (promises) =>
  Promise.all(
    Array.from(promises, (promise) =>
      Promise.resolve(promise).then(
        (value) => ({ status: "fulfilled", value }),
        (reason) => ({ status: "rejected", reason }),
      ),
    ),
  );
Date.now = () => now;
Object.assign(globalThis, {
  stopTimers: () => (isStopped = true),
  setTimeout: schedule(false),
  setInterval: schedule(true),
  clearTimeout: (id) => void timers.delete(id),
  clearInterval: (id) => void timers.delete(id),
  console: {
    log: ignore,
    trace: ignore,
    debug: ignore,
    info: ignore,
    warn: ignore,
    error: (...words) => print(...words),
  },
  Intl: {
    Collator: class {
      compare = (a, b) => (a < b ? -1 : Number(a > b));
    },
  },
  WeakRef: class {
    constructor(target) {
      this.deref = () => target;
    }
  },
  TextEncoder: class {
    encode = (text) => Uint8Array.from(unescape(encodeURIComponent(text)), (character) => character.charCodeAt(0));
  },
});

// The test's random source is handed to the manual's polyfill, as expo-crypto's.
globalThis.expoCrypto = globalThis.crypto;
delete globalThis.crypto;
