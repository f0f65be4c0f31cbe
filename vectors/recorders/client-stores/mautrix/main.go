// mautrix-go's account, sessions and SQL store, driven by lines of JSON.
// Arguments: SQL driver, address, account id, device, pickle key.
package main

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"maps"
	"net/http"
	"os"
	"slices"

	_ "github.com/lib/pq"
	_ "github.com/mattn/go-sqlite3"
	"go.mau.fi/util/dbutil"
	"maunium.net/go/mautrix"
	"maunium.net/go/mautrix/crypto"
	"maunium.net/go/mautrix/crypto/olm"
	"maunium.net/go/mautrix/event"
	"maunium.net/go/mautrix/id"
)

type request struct {
	Call, Body, Origin, SessionKey  string
	Type                            id.OlmMsgType
	SenderKey, TheirKey, OneTimeKey id.Curve25519
	Ed25519                         id.Ed25519
	RoomID                          id.RoomID
	SessionID                       id.SessionID
	EventID                         id.EventID
	Timestamp                       int64
	Chain                           []string
	Text, BackupVersion             string
	Replies                         []json.RawMessage
	Secrets                         map[id.Secret]string
	Own, Verified, Blocked          address
}

type address struct {
	UserID   id.UserID
	DeviceID id.DeviceID
}

// Answers every request with the same JSON, in place of a homeserver.
type cannedReply []byte

func (reply cannedReply) RoundTrip(*http.Request) (*http.Response, error) {
	return &http.Response{StatusCode: http.StatusOK, Body: io.NopCloser(bytes.NewReader(reply))}, nil
}

type object = map[string]any

var ctx = context.Background()

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

type client struct {
	*crypto.SQLCryptoStore
	account *crypto.OlmAccount
}

func (c client) publishKeys(request) any {
	check(c.account.Internal.GenOneTimeKeys(5))
	var keys []id.Curve25519
	for _, key := range must(c.account.Internal.OneTimeKeys()) {
		keys = append(keys, key)
	}
	c.account.Internal.MarkKeysAsPublished()
	c.account.Shared = true
	check(c.PutAccount(ctx, c.account))
	return object{"curve25519": c.account.IdentityKey(), "ed25519": c.account.SigningKey(), "oneTimeKeys": keys}
}

func (c client) receive(r request) any {
	var session *crypto.OlmSession
	if r.Type == id.OlmMsgTypePreKey {
		session = must(c.account.NewInboundSessionFrom(r.SenderKey, r.Body))
		check(c.account.Internal.RemoveOneTimeKeys(session.Internal))
		check(c.PutAccount(ctx, c.account))
		check(c.AddSession(ctx, r.SenderKey, session))
	} else {
		session = must(c.GetLatestSession(ctx, r.SenderKey))
	}
	plaintext := must(session.Decrypt(r.Body, r.Type))
	check(c.UpdateSession(ctx, r.SenderKey, session))
	return string(plaintext)
}

func (c client) send(r request) any {
	if r.OneTimeKey != "" {
		internal := must(c.account.Internal.NewOutboundSession(r.TheirKey, r.OneTimeKey))
		check(c.AddSession(ctx, r.TheirKey, &crypto.OlmSession{Internal: internal}))
	}
	session := must(c.GetLatestSession(ctx, r.TheirKey))
	kind, body, err := session.Encrypt([]byte("{}"))
	check(err)
	check(c.UpdateSession(ctx, r.TheirKey, session))
	return object{"type": kind, "body": string(body)}
}

func (c client) addRoomKey(r request) any {
	switch r.Origin {
	case "withheld":
		check(c.PutWithheldGroupSession(ctx, event.RoomKeyWithheldEventContent{
			RoomID: r.RoomID, SessionID: r.SessionID, SenderKey: r.SenderKey, Code: event.RoomKeyWithheldUnverified,
		}))
	case "direct":
		session := must(crypto.NewInboundGroupSession(r.SenderKey, r.Ed25519, r.RoomID, r.SessionKey, 0, 0, new(true), false))
		check(c.PutGroupSession(ctx, session))
	default:
		sources := map[string]id.KeySource{"forwarded": id.KeySourceForward, "backup": id.KeySourceBackup, "file": id.KeySourceImport}
		check(c.PutGroupSession(ctx, &crypto.InboundGroupSession{
			Internal:  must(olm.InboundGroupSessionImport([]byte(r.SessionKey))),
			SenderKey: r.SenderKey, SigningKey: r.Ed25519, RoomID: r.RoomID, ForwardingChains: r.Chain, KeySource: sources[r.Origin],
		}))
	}
	return nil
}

func (c client) readRoomEvent(r request) any {
	_, index, err := must(c.GetGroupSession(ctx, r.RoomID, r.SessionID)).Internal.Decrypt([]byte(r.Body))
	check(err)
	return must(c.ValidateMessageIndex(ctx, r.SessionID, r.EventID, index, r.Timestamp))
}

func (c client) sendRoomMessage(r request) any {
	session := must(crypto.NewOutboundGroupSession(r.RoomID, nil, nil))
	session.Shared = true
	key := session.Internal.Key()
	c.addRoomKey(request{Origin: "direct", SenderKey: c.account.IdentityKey(), Ed25519: c.account.SigningKey(), RoomID: r.RoomID, SessionKey: key})
	body := must(session.Encrypt([]byte("{}")))
	check(c.AddOutboundGroupSession(ctx, session))
	return object{"sessionId": session.ID(), "sessionKey": key, "body": string(body)}
}

func (c client) sign(r request) any {
	return string(must(c.account.Internal.Sign([]byte(r.Text))))
}

func (c client) meet(r request) any {
	matrix := must(mautrix.NewClient("http://homeserver.invalid", r.Own.UserID, ""))
	matrix.DeviceID = r.Own.DeviceID
	machine := crypto.NewOlmMachine(matrix, nil, c.SQLCryptoStore, mautrix.NewMemoryStateStore().(crypto.StateStore))
	check(machine.Load(ctx))
	for _, reply := range r.Replies {
		var parsed mautrix.RespQueryKeys
		check(json.Unmarshal(reply, &parsed))
		matrix.Client = &http.Client{Transport: cannedReply(reply)}
		must(machine.FetchKeys(ctx, slices.Collect(maps.Keys(parsed.DeviceKeys)), true))
	}
	for trust, marked := range map[id.TrustState]address{id.TrustStateVerified: r.Verified, id.TrustStateBlacklisted: r.Blocked} {
		device := must(c.GetDevice(ctx, marked.UserID, marked.DeviceID))
		device.Trust = trust
		check(c.PutDevice(ctx, marked.UserID, device))
	}
	for name, secret := range r.Secrets {
		check(c.PutSecret(ctx, name, secret))
	}
	check(machine.SetKeyBackupVersion(ctx, id.KeyBackupVersion(r.BackupVersion)))
	return nil
}

func main() {
	db := must(dbutil.NewWithDialect(os.Args[2], os.Args[1]))
	store := crypto.NewSQLCryptoStore(db, dbutil.NoopLogger, os.Args[3], id.DeviceID(os.Args[4]), []byte(os.Args[5]))
	check(store.DB.Upgrade(ctx))
	c := client{store, crypto.NewOlmAccount()}
	calls := map[string]func(request) any{
		"publishKeys": c.publishKeys, "receive": c.receive, "send": c.send,
		"addRoomKey": c.addRoomKey, "readRoomEvent": c.readRoomEvent, "sendRoomMessage": c.sendRoomMessage,
		"sign": c.sign, "meet": c.meet,
	}
	for in, out := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout); in.More(); {
		var r request
		check(in.Decode(&r))
		check(out.Encode(calls[r.Call](r)))
	}
	check(db.Close())
}
