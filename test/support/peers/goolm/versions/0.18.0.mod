module goolm-peer

go 1.26.0

require maunium.net/go/mautrix v0.18.0

require (
	go.mau.fi/util v0.4.1 // indirect
	golang.org/x/crypto v0.21.0 // indirect
)
