import { ROOM } from "../support/peer.mjs";

export const USERS = ["@a:x", "@b:x", "@c:x"];
export const ROOMS = [ROOM, "!other:x"];
export const STRATEGIES = [
  "allDevices",
  "allDevices",
  "errorOnUnverifiedUserProblem",
  "identityBasedStrategy",
  "onlyTrustedDevices",
];
