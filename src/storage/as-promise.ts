/** Runs synchronous work for an asynchronous method, so that what it throws becomes a rejection. */
export function asPromise<T>(work: () => T | Promise<T>): Promise<T> {
  return new Promise((resolve) => {
    resolve(work());
  });
}
