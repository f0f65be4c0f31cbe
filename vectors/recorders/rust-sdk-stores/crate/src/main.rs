//! An `OlmMachine` on a SQLite store. It answers each line of JSON with one, as ../../wasm-machine.mjs answers calls.
//! Arguments: folder, user id, device id, and then `passphrase TEXT`, `key TEXT` (of 32 bytes) or `none`.
use std::{collections::BTreeMap, error::Error, io::stdin, time::Duration};

#[cfg(feature = "old")]
use matrix_sdk_crypto::store::{BackupDecryptionKey, RoomSettings};
#[cfg(not(feature = "old"))]
use matrix_sdk_crypto::store::types::{BackupDecryptionKey, RoomSettings};
use matrix_sdk_crypto::{
    DecryptionSettings, EncryptionSettings, EncryptionSyncChanges, LocalTrust, OlmMachine, TrustRequirement,
    types::requests::{AnyOutgoingRequest, OutgoingRequest, ToDeviceRequest},
};
use matrix_sdk_sqlite::SqliteCryptoStore;
use ruma::{
    OneTimeKeyAlgorithm, OwnedRoomId, OwnedUserId, TransactionId,
    api::{IncomingResponse, client},
};
use serde_json::{Value, from_value, json};

type Answer = Result<Value, Box<dyn Error>>;

fn to_device(request: &ToDeviceRequest) -> Value {
    let body = json!({ "messages": request.messages });
    json!({ "id": request.txn_id, "type": "ToDevice", "eventType": request.event_type, "body": body })
}

fn claim(id: &TransactionId, request: &client::keys::claim_keys::v3::Request) -> Value {
    json!({ "id": id, "type": "KeysClaim", "body": { "one_time_keys": request.one_time_keys } })
}

fn outgoing(request: &OutgoingRequest) -> Value {
    let (kind, body) = match request.request() {
        AnyOutgoingRequest::KeysUpload(r) => (
            "KeysUpload",
            json!({ "device_keys": r.device_keys, "one_time_keys": r.one_time_keys, "fallback_keys": r.fallback_keys }),
        ),
        AnyOutgoingRequest::KeysQuery(r) => ("KeysQuery", json!({ "device_keys": r.device_keys })),
        AnyOutgoingRequest::SignatureUpload(r) => ("SignatureUpload", json!(r.signed_keys)),
        AnyOutgoingRequest::KeysClaim(r) => return claim(request.request_id(), r),
        AnyOutgoingRequest::ToDeviceRequest(r) => return to_device(r),
        AnyOutgoingRequest::RoomMessage(_) => panic!("no verification runs in a room"),
    };
    json!({ "id": request.request_id(), "type": kind, "body": body })
}

async fn mark_sent(machine: &OlmMachine, call: &Value) -> Answer {
    let id: &TransactionId = call["id"].as_str().ok_or("no id")?.into();
    let text = call["response"].to_string();
    let http = http::Response::new(text.as_bytes());
    macro_rules! mark {
        ($response:ty) => {
            machine.mark_request_as_sent(id, &<$response>::try_from_http_response(http)?).await?
        };
    }
    match call["type"].as_str() {
        Some("KeysUpload") => mark!(client::keys::upload_keys::v3::Response),
        Some("KeysQuery") => mark!(client::keys::get_keys::v3::Response),
        Some("KeysClaim") => mark!(client::keys::claim_keys::v3::Response),
        Some("SignatureUpload") => mark!(client::keys::upload_signatures::v3::Response),
        Some("KeysBackup") => mark!(client::backup::add_backup_keys::v3::Response),
        _ => mark!(client::to_device::send_event_to_device::v3::Response),
    }
    Ok(Value::Null)
}

async fn answer(machine: &OlmMachine, call: &Value) -> Answer {
    // Raw JSON can be read only from text.
    macro_rules! field {
        ($name:literal) => {
            serde_json::from_str(&call[$name].to_string())?
        };
    }
    let users: Vec<OwnedUserId> = from_value(call["users"].clone()).unwrap_or_default();
    let room = || from_value::<OwnedRoomId>(call["roomId"].clone());
    let user = || from_value::<OwnedUserId>(call["userId"].clone());
    let user_ids = || users.iter().map(|id| &**id);
    let settings = DecryptionSettings { sender_device_trust_requirement: TrustRequirement::Untrusted };
    Ok(match call["call"].as_str().ok_or("no call")? {
        "outgoing" => machine.outgoing_requests().await?.iter().map(outgoing).collect(),
        "markSent" => mark_sent(machine, call).await?,
        "track" => json!(machine.update_tracked_users(user_ids()).await?),
        "claim" => json!(machine.get_missing_sessions(user_ids()).await?.map(|(id, request)| claim(&id, &request))),
        "share" => {
            let requests = machine.share_room_key(&room()?, user_ids(), EncryptionSettings::default()).await?;
            requests.iter().map(|request| to_device(request)).collect()
        }
        "sync" => {
            let counts: BTreeMap<_, _> = field!("counts");
            let fallback: Vec<OneTimeKeyAlgorithm> = field!("fallback");
            let changes = EncryptionSyncChanges {
                to_device_events: field!("events"),
                changed_devices: &field!("deviceLists"),
                one_time_keys_counts: &counts,
                unused_fallback_keys: Some(&fallback),
                next_batch_token: None,
            };
            #[cfg(feature = "old")]
            machine.receive_sync_changes(changes).await?;
            #[cfg(not(feature = "old"))]
            machine.receive_sync_changes(changes, &settings).await?;
            Value::Null
        }
        "encrypt" => {
            let content = machine.encrypt_room_event_raw(&room()?, "m.room.message", &field!("content")).await?;
            #[cfg(not(feature = "old"))]
            let content = content.content;
            json!(content)
        }
        "decrypt" => {
            let decrypted = machine.decrypt_room_event(&field!("event"), &room()?, &settings).await?;
            let state = &decrypted.encryption_info.verification_state;
            let [lax, strict] = [state.to_shield_state_lax(), state.to_shield_state_strict()].map(|shield| {
                let text = format!("{shield:?}");
                text.split("code: ").nth(1).and_then(|rest| rest.split(',').next()).map(str::to_owned)
            });
            json!({ "event": decrypted.event, "shields": { "lax": lax, "strict": strict } })
        }
        #[cfg(feature = "old")]
        "saveDehydrationKey" => json!(false),
        #[cfg(not(feature = "old"))]
        "saveDehydrationKey" => {
            let key = matrix_sdk_crypto::store::types::DehydratedDeviceKey::from_bytes(&field!("key"));
            machine.dehydrated_devices().save_dehydrated_device_pickle_key(&key).await?;
            json!(true)
        }
        "bootstrap" => {
            let requests = machine.bootstrap_cross_signing(true).await?;
            let keys = requests.upload_signing_keys_req;
            let keys = json!({
                "master_key": keys.master_key,
                "self_signing_key": keys.self_signing_key,
                "user_signing_key": keys.user_signing_key,
            });
            json!({ "keys": keys, "signatures": requests.upload_signatures_req.signed_keys })
        }
        "secrets" => {
            let keys = machine.export_cross_signing_keys().await?.ok_or("no keys")?;
            json!({ "master": keys.master_key, "selfSigning": keys.self_signing_key, "userSigning": keys.user_signing_key })
        }
        "verifyUser" => {
            let identity = machine.get_identity(&user()?, None).await?.and_then(|identity| identity.other());
            json!(identity.ok_or("no identity")?.verify().await?.signed_keys)
        }
        "setTrust" => {
            let device = machine.get_device(&user()?, call["deviceId"].as_str().ok_or("no id")?.into(), None).await?;
            let trust: LocalTrust = field!("trust");
            json!(device.ok_or("no device")?.set_local_trust(trust).await?)
        }
        "backUp" => {
            let (key, version): (_, String) = (BackupDecryptionKey::from_bytes(&field!("key")), field!("version"));
            let public_key = key.megolm_v1_public_key();
            public_key.set_version(version.clone());
            let backups = machine.backup_machine();
            backups.save_decryption_key(Some(key), Some(version)).await?;
            backups.enable_backup_v1(public_key).await?;
            let (id, request) = backups.backup().await?.ok_or("nothing to back up")?;
            json!({ "id": id, "type": "KeysBackup", "body": { "rooms": request.rooms } })
        }
        "importKeys" => json!(machine.store().import_exported_room_keys(field!("keys"), |_, _| {}).await?.imported_count),
        "setRoomSettings" => {
            let settings = RoomSettings {
                session_rotation_period: Some(Duration::from_millis(field!("rotationMs"))),
                session_rotation_period_messages: Some(field!("rotationMessages")),
                ..Default::default()
            };
            json!(machine.set_room_settings(&room()?, &settings).await?)
        }
        other => panic!("no such call: {other}"),
    })
}

async fn run() -> Result<(), Box<dyn Error>> {
    let args: Vec<String> = std::env::args().collect();
    let store = match args[4].as_str() {
        #[cfg(not(feature = "old"))]
        "key" => SqliteCryptoStore::open_with_key(&args[1], Some(args[5].as_bytes().try_into()?)).await?,
        _ => SqliteCryptoStore::open(&args[1], args.get(5).map(String::as_str)).await?,
    };
    let user: OwnedUserId = args[2].as_str().try_into()?;
    let machine = OlmMachine::with_store(&user, args[3].as_str().into(), store, None).await?;
    for line in stdin().lines() {
        println!("{}", answer(&machine, &serde_json::from_str(&line?)?).await?);
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    tokio::runtime::Builder::new_multi_thread().enable_all().build()?.block_on(Box::pin(run()))
}
