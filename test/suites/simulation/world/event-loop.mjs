// Stands in for src/crypto/async/event-loop.ts. With no real timer, the seed alone decides how calls interleave.

export async function sleep(turns) {
  for (let turn = 0; turn < turns; turn++) await undefined;
}

export const yieldToEventLoop = () => sleep(1);
