// Compiled, never run: what comes out of Vue's state still passes for the object that went in.
import { reactive, readonly, ref } from "@vue/reactivity";
import { Account, dehydrateAccount } from "olm-ts";
import { MemoryStore, OlmDevice } from "olm-ts/device";

dehydrateAccount(ref(Account.create()).value, new Uint8Array(32));

const state = reactive({ store: new MemoryStore() });
export const device: OlmDevice = readonly(await OlmDevice.open({ store: state.store, pickleKey: "key" }));
