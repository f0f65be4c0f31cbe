// A step's arguments are arbitrary numbers that choose among whatever exists when it runs. So any steps can be taken out
// of a plan, and the rest still makes sense.

/** Thrown when there is nothing to choose from, which makes the step do nothing. */
export const NOTHING_TO_DO = Symbol("nothing to do");

export function pick(list, number) {
  if (list.length === 0) throw NOTHING_TO_DO;
  return list.at(number % list.length);
}

export const published = (devices) => devices.filter((device) => device.onServer.keys);
export const others = (devices, device) => devices.filter((other) => other !== device);
