// Where warnings go.
import { LoggerLevel } from "./enums.js";
import { Freeable } from "./freeable.js";

/** Where a machine reports what it had to skip or give up. Only `warn` is called. */
export interface JsLogger {
  debug(data: unknown): void;
  info(data: unknown): void;
  warn(data: unknown): void;
  error(data: unknown): void;
}

/** Sends to the console the warnings of those machines that were given no logger. */
export class Tracing extends Freeable {
  constructor(minLevel: LoggerLevel) {
    super();
    Object.assign(tracing, { isOn: true, minLevel });
  }

  /** @deprecated It is always available. */
  static isAvailable(): boolean {
    return true;
  }

  set minLevel(minLevel: LoggerLevel) {
    tracing.minLevel = minLevel;
  }

  turnOn(): void {
    tracing.isOn = true;
  }

  turnOff(): void {
    tracing.isOn = false;
  }
}

const tracing = { isOn: false, minLevel: LoggerLevel.Warn };

/** @internal */
export function warn(logger: JsLogger | undefined, message: string): void {
  if (logger) logger.warn(message);
  else if (tracing.isOn && tracing.minLevel <= LoggerLevel.Warn) console.warn(message);
}
