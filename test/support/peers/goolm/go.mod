module goolm-peer

go 1.26.0

require maunium.net/go/mautrix v0.33.0

require (
	filippo.io/edwards25519 v1.2.0 // indirect
	go.mau.fi/util v0.11.1 // indirect
	golang.org/x/crypto v0.59.0 // indirect
)
