import type { Command } from "./command.js";
import { conformance } from "./conformance.js";
import { convert } from "./convert.js";
import { inspect } from "./inspect.js";
import { changeKey } from "./stores/change-key.js";
import { copy } from "./stores/copy.js";
import { forget } from "./stores/forget-room.js";
import { migrate } from "./stores/migrate.js";

export const COMMANDS: readonly Command[] = [conformance, inspect, convert, migrate, copy, changeKey, forget];
