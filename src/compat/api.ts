export { Account } from "./account.js";
export { InboundGroupSession } from "./inbound-group-session.js";
export { OutboundGroupSession } from "./outbound-group-session.js";
export { get_library_version, init, PRIVATE_KEY_LENGTH } from "./library.js";
export { PkDecryption, PkEncryption, PkSigning } from "./pk.js";
export { SAS } from "./sas.js";
export { Session } from "./session.js";
export { Utility } from "./utility.js";
