//! A vodozemac peer. It speaks the protocol of ../README.md.

use std::collections::HashMap;
use std::io::stdin;

use serde_json::{Value, json};
use vodozemac::megolm::{
    self, ExportedSessionKey, GroupSession, GroupSessionPickle, InboundGroupSession, InboundGroupSessionPickle,
    MegolmMessage, SessionKey,
};
use vodozemac::olm::{self, Account, AccountPickle, OlmMessage, PreKeyMessage, Session, SessionPickle};
use vodozemac::pk_encryption::PkDecryption;
use vodozemac::{Curve25519PublicKey, KeyId, base64_decode, base64_encode};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

enum Object {
    Account(Account),
    Session(Session),
    Outbound(GroupSession),
    Inbound(InboundGroupSession),
    Pk(PkDecryption),
}

struct Request(Value);

impl Request {
    fn text(&self, name: &str) -> Result<&str> {
        Ok(self.0[name].as_str().ok_or(format!("{name} is missing"))?)
    }

    fn number(&self, name: &str) -> Result<usize> {
        Ok(self.0[name].as_u64().ok_or(format!("{name} is missing"))?.try_into()?)
    }

    fn curve_key(&self, name: &str) -> Result<Curve25519PublicKey> {
        Ok(Curve25519PublicKey::from_base64(self.text(name)?)?)
    }

    fn olm_config(&self) -> olm::SessionConfig {
        if self.0["version"] == 2 { olm::SessionConfig::version_2() } else { olm::SessionConfig::version_1() }
    }

    fn megolm_config(&self) -> megolm::SessionConfig {
        if self.0["version"] == 2 { megolm::SessionConfig::version_2() } else { megolm::SessionConfig::version_1() }
    }
}

fn unknown<T>(what: &str) -> Result<T> {
    Err(format!("the peer does not know {what:?}").into())
}

fn keep(objects: &mut Vec<Object>, object: Object) -> Value {
    objects.push(object);
    json!(objects.len() - 1)
}

fn by_id(keys: HashMap<KeyId, Curve25519PublicKey>) -> Value {
    keys.into_iter().map(|(id, key)| (id.to_base64(), key.to_base64())).collect()
}

fn unpickle(r: &Request) -> Result<Object> {
    let (text, key) = (r.text("pickle")?, r.text("key")?.as_bytes());
    Ok(match (r.text("format")?, r.text("kind")?) {
        ("libolm", "Account") => Object::Account(Account::from_libolm_pickle(text, key)?),
        ("libolm", "Session") => Object::Session(Session::from_libolm_pickle(text, key)?),
        ("libolm", "OutboundGroupSession") => Object::Outbound(GroupSession::from_libolm_pickle(text, key)?),
        ("libolm", "InboundGroupSession") => Object::Inbound(InboundGroupSession::from_libolm_pickle(text, key)?),
        ("libolm", "PkDecryption") => Object::Pk(PkDecryption::from_libolm_pickle(text, key)?),
        ("vodozemac", "Account") => Object::Account(AccountPickle::from_encrypted(text, key.try_into()?)?.into()),
        ("vodozemac", "Session") => Object::Session(SessionPickle::from_encrypted(text, key.try_into()?)?.into()),
        ("vodozemac", "OutboundGroupSession") => {
            Object::Outbound(GroupSessionPickle::from_encrypted(text, key.try_into()?)?.into())
        }
        ("vodozemac", "InboundGroupSession") => {
            Object::Inbound(InboundGroupSessionPickle::from_encrypted(text, key.try_into()?)?.into())
        }
        (format, _) => return unknown(format),
    })
}

fn pickle(object: &Object, r: &Request) -> Result<String> {
    let key = r.text("key")?.as_bytes();
    Ok(match (r.text("format")?, object) {
        ("libolm", Object::Account(account)) => account.to_libolm_pickle(key)?,
        ("libolm", Object::Pk(pk)) => pk.to_libolm_pickle(key)?,
        ("vodozemac", Object::Account(account)) => account.pickle().encrypt(key.try_into()?),
        ("vodozemac", Object::Session(session)) => session.pickle().encrypt(key.try_into()?),
        ("vodozemac", Object::Outbound(session)) => session.pickle().encrypt(key.try_into()?),
        ("vodozemac", Object::Inbound(session)) => session.pickle().encrypt(key.try_into()?),
        (format, _) => return unknown(format),
    })
}

fn run(objects: &mut Vec<Object>, r: &Request) -> Result<Value> {
    let created = match r.text("op")? {
        "createAccount" => Object::Account(Account::new()),
        "createGroupSession" => Object::Outbound(GroupSession::new(r.megolm_config())),
        "fromSessionKey" => {
            let key = SessionKey::from_base64(r.text("sessionKey")?)?;
            Object::Inbound(InboundGroupSession::new(&key, r.megolm_config()))
        }
        "fromExport" => {
            let key = ExportedSessionKey::from_base64(r.text("exported")?)?;
            Object::Inbound(InboundGroupSession::import(&key, r.megolm_config()))
        }
        "rehydrate" => {
            let key = r.text("key")?.as_bytes().try_into()?;
            Object::Account(Account::from_dehydrated_device(r.text("pickle")?, r.text("nonce")?, key)?)
        }
        "unpickle" => unpickle(r)?,
        _ => return run_on_object(objects, r),
    };
    Ok(keep(objects, created))
}

fn run_on_object(objects: &mut Vec<Object>, r: &Request) -> Result<Value> {
    let object = objects.get_mut(r.number("self")?).ok_or("no such object")?;
    Ok(match (object, r.text("op")?) {
        (object, "pickle") => json!(pickle(object, r)?),

        (Object::Account(account), "identityKeys") => {
            json!({ "curve25519": account.curve25519_key().to_base64(), "ed25519": account.ed25519_key().to_base64() })
        }
        (Object::Account(account), "sign") => json!(account.sign(r.text("text")?).to_base64()),
        (Object::Account(account), "generateOneTimeKeys") => {
            account.generate_one_time_keys(r.number("count")?);
            Value::Null
        }
        (Object::Account(account), "oneTimeKeys") => by_id(account.one_time_keys()),
        (Object::Account(account), "generateFallbackKey") => {
            account.generate_fallback_key();
            Value::Null
        }
        (Object::Account(account), "fallbackKey") => by_id(account.fallback_key()),
        (Object::Account(account), "forgetOldFallbackKey") => {
            account.forget_fallback_key();
            Value::Null
        }
        (Object::Account(account), "markKeysAsPublished") => {
            account.mark_keys_as_published();
            Value::Null
        }
        (Object::Account(account), "dehydrate") => {
            let device = account.to_dehydrated_device(r.text("key")?.as_bytes().try_into()?)?;
            json!({ "pickle": device.ciphertext, "nonce": device.nonce })
        }
        (Object::Account(account), "createOutboundSession") => {
            let (identity_key, one_time_key) = (r.curve_key("identityKey")?, r.curve_key("oneTimeKey")?);
            let session = account.create_outbound_session(r.olm_config(), identity_key, one_time_key)?;
            keep(objects, Object::Session(session))
        }
        (Object::Account(account), "createInboundSession") => {
            let message = PreKeyMessage::from_base64(r.text("body")?)?;
            let created = account.create_inbound_session(r.olm_config(), r.curve_key("identityKey")?, &message)?;
            let text = String::from_utf8(created.plaintext)?;
            json!({ "session": keep(objects, Object::Session(created.session)), "text": text })
        }

        (Object::Session(session), "id") => json!(session.session_id()),
        (Object::Session(session), "encrypt") => {
            let (message_type, body) = session.encrypt(r.text("text")?)?.to_parts();
            json!({ "type": message_type, "body": base64_encode(body) })
        }
        (Object::Session(session), "decrypt") => {
            let message = OlmMessage::from_parts(r.number("type")?, &base64_decode(r.text("body")?)?)?;
            json!(String::from_utf8(session.decrypt(&message)?)?)
        }

        (Object::Outbound(session), "id") => json!(session.session_id()),
        (Object::Outbound(session), "sessionKey") => json!(session.session_key().to_base64()),
        (Object::Outbound(session), "encrypt") => json!(session.encrypt(r.text("text")?).to_base64()),

        (Object::Inbound(session), "id") => json!(session.session_id()),
        (Object::Inbound(session), "decrypt") => {
            let message = session.decrypt(&MegolmMessage::from_base64(r.text("body")?)?)?;
            json!({ "text": String::from_utf8(message.plaintext)?, "index": message.message_index })
        }
        (Object::Inbound(session), "exportAt") => {
            json!(session.export_at(r.number("index")?.try_into()?).ok_or("unknown index")?.to_base64())
        }

        (_, op) => return unknown(op),
    })
}

fn main() -> Result<()> {
    let mut objects = Vec::new();
    for line in stdin().lines() {
        match run(&mut objects, &Request(serde_json::from_str(&line?)?)) {
            Ok(result) => println!("{}", json!({ "result": result })),
            Err(error) => println!("{}", json!({ "error": error.to_string() })),
        }
    }
    Ok(())
}
