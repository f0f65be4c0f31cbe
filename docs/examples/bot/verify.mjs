// Lets the bot be verified by emoji, with its operator comparing them in the terminal.
import { once } from "node:events";
import { createInterface } from "node:readline";

/** Gives the `onVerificationRequest` of a bot that verifies with this user only, until `stop` aborts. */
export function verifyInTerminal({ userId: operator, stop, log }) {
  // Always reading, so that a line typed before the question is dropped rather than taken for its answer.
  const terminal = createInterface({ input: process.stdin, terminal: false, signal: stop });
  process.stdin.unref?.();
  let isBusy = false;

  async function compare({ userId, deviceId, emoji, decimals, signal }) {
    // The other side chose its device id, so it is quoted.
    log(`${userId} wants to verify from the device ${JSON.stringify(deviceId)}. It should show:`);
    log(emoji?.map(({ symbol, description }) => `${symbol} ${description}`).join(", ") ?? decimals.join(" "));
    log("Type yes if it does, and anything else if not.");
    const [line] = await once(terminal, "line", { signal });
    return line.trim().toLowerCase() === "yes";
  }

  return async (request) => {
    // One at a time, so that an answer cannot be taken for another question's.
    if (isBusy || request.userId !== operator) return request.decline();
    isBusy = true;
    try {
      const { userId, masterKey } = await request.accept({ compare, signal: stop });
      log(masterKey ? `Verified ${userId} and their master key ${masterKey}` : `Verified one device of ${userId}`);
    } catch (error) {
      log(`Not verified: ${error.message}`);
    } finally {
      isBusy = false;
    }
  };
}
