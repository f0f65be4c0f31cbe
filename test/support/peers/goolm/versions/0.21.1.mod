module goolm-peer

go 1.26.0

require maunium.net/go/mautrix v0.21.1

require (
	filippo.io/edwards25519 v1.1.0 // indirect
	go.mau.fi/util v0.8.1 // indirect
	golang.org/x/crypto v0.28.0 // indirect
)
