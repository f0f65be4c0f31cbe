/** Lets timers, input and output run. */
export function yieldToEventLoop(): Promise<void> {
  const scope: { setImmediate?: (callback: () => void) => unknown; MessageChannel?: typeof MessageChannel } =
    globalThis;
  return new Promise((resolve) => {
    if (!scope.MessageChannel) {
      // React Native, whose setImmediate runs before anything else can.
      setTimeout(resolve, 0);
    } else if (scope.setImmediate) {
      scope.setImmediate(resolve);
    } else {
      // Browsers slow timers to one a second, or a minute, in a hidden tab. They leave messages alone.
      const { port1, port2 } = new scope.MessageChannel();
      port1.onmessage = () => {
        port1.close();
        resolve();
      };
      port2.postMessage(undefined);
    }
  });
}

export const sleep = (milliseconds: number): Promise<void> =>
  new Promise((resolve) => setTimeout(resolve, milliseconds));
