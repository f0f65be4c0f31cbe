// Runs in the page: an app on Hydrogen's SDK, which loads libolm from the paths that it is given.
import { Client, createNavigation, KeyType, LoadStatus, Platform } from "hydrogen-view-sdk";

const olm = { wasm: "", wasmBundle: "/olm.js", legacyBundle: "/olm.js" };
let client, room, timeline;

globalThis.hydrogen = {
  async start(login) {
    const platform = new Platform({
      container: document.body,
      assetPaths: { olm, serviceWorker: "/sw.js" },
      config: {},
    });
    platform.setNavigation(createNavigation());
    await platform.init();
    client = new Client(platform);
    await client.startWithAuthData(login);
    await client.loadStatus.waitFor((status) => status === LoadStatus.Ready || status === LoadStatus.Error).promise;
    if (client.loadError) throw client.loadError;
  },

  async unlockBackup(recoveryKey) {
    await client.session.enableSecretStorage(KeyType.RecoveryKey, recoveryKey);
  },

  async open(roomId) {
    room = client.session.rooms.get(roomId);
    timeline = await room.openTimeline();
    // The list is kept up to date only while someone watches it.
    timeline.entries.subscribe({ onAdd() {}, onUpdate() {}, onRemove() {}, onMove() {}, onReset() {} });
  },

  async send(bodies) {
    for (const body of bodies) await room.sendEvent("m.room.message", { msgtype: "m.text", body });
  },

  /** The text of each encrypted event that has come from the server, or why it was not read or could not be sent. */
  read: () =>
    [...timeline.entries].flatMap((entry) => {
      if (entry.isPending) return entry.pendingEvent.error ? [`Not sent: ${entry.pendingEvent.error}`] : [];
      if (!entry.isEncrypted) return [];
      return [entry.isDecrypted ? entry.content.body : `Not read: ${entry.decryptionError}`];
    }),

  /** The code that tells compat from libolm, which would answer with keys of zeros. */
  emptyAccountError() {
    try {
      return new globalThis.Olm.Account().identity_keys();
    } catch (error) {
      return error.code;
    }
  },
};
