"""matrix-nio's account, sessions and store, driven by lines of JSON.

Arguments: folder, user, device, pickle key, and the class of the store if not DefaultStore.
"""

import json
import sys

import nio.store
from nio import KeysQueryResponse, crypto

folder, user, device, pickle_key, *kind = sys.argv[1:]
store = getattr(nio.store, *kind or ["DefaultStore"])(user, device, folder, pickle_key)
machine = crypto.Olm(user, device, store)
account = machine.account

if hasattr(crypto.sessions, "vodozemac"):
    import vodozemac
    from unpaddedbase64 import decode_base64, encode_base64

    def to_message(kind, body):
        message = vodozemac.AnyOlmMessage.from_parts(kind, decode_base64(body))
        return message.to_pre_key() or message

    def from_message(message):
        kind, body = message.to_parts()
        return {"type": kind, "body": encode_base64(body)}

else:
    import olm

    def to_message(kind, body):
        return (olm.OlmPreKeyMessage, olm.OlmMessage)[kind](body)

    def from_message(message):
        return {"type": message.message_type, "body": message.ciphertext}


def publishKeys():
    account.generate_one_time_keys(5)
    keys = list(account.one_time_keys["curve25519"].values())
    account.mark_keys_as_published()
    account.shared = True
    machine.save_account()
    return {**account.identity_keys, "oneTimeKeys": keys}


def receive(sender, senderKey, type, body, **_):
    message = to_message(type, body)
    if type == 0:
        session = machine._create_inbound_session(sender, senderKey, message)
    else:
        session = machine.session_store.get(senderKey)
    plaintext = session.decrypt(message)
    machine.session_store.add(senderKey, session)
    machine.save_account()
    machine.save_session(senderKey, session)
    return plaintext


def send(theirKey, oneTimeKey=None, sessionId=None):
    if oneTimeKey:
        session = machine.create_session(oneTimeKey, theirKey)
    else:
        session = next(s for s in machine.session_store[theirKey] if s.id == sessionId)
    message = session.encrypt("{}")
    machine.save_session(theirKey, session)
    return from_message(message)


def addRoomKey(origin, roomId, senderKey, ed25519, sessionId, sessionKey, chain):
    if origin == "direct":
        machine.create_group_session(senderKey, ed25519, roomId, sessionId, sessionKey)
    elif origin != "withheld":
        machine.save_inbound_group_session(machine._import_group_session(sessionKey, ed25519, senderKey, roomId, chain))


def sendRoomMessage(roomId):
    machine.create_outbound_group_session(roomId)
    session = machine.outbound_group_sessions[roomId]
    session.mark_as_shared()
    return {"sessionId": session.id, "sessionKey": session.session_key, "body": session.encrypt("{}")}


def sign(text):
    return machine.sign_json(json.loads(text))


def meet(replies, verified, blocked, **_):
    for reply in replies:
        machine.handle_response(KeysQueryResponse.from_dict(reply))
    machine.verify_device(machine.device_store[verified["userId"]][verified["deviceId"]])
    machine.blacklist_device(machine.device_store[blocked["userId"]][blocked["deviceId"]])


for line in sys.stdin:
    request = json.loads(line)
    print(json.dumps(globals()[request.pop("call")](**request)), flush=True)
