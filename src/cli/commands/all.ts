import type { Command } from "../command.js";
import { conformance } from "./conformance.js";
import { convert } from "./convert.js";
import { inspect } from "./inspect.js";
import { changeKey } from "./change-key.js";
import { copy } from "./copy.js";
import { forget } from "./forget-room.js";
import { migrate } from "./migrate.js";

export const COMMANDS: readonly Command[] = [conformance, inspect, convert, migrate, copy, changeKey, forget];
