# Builds every peer from its lock file, in the cache, and exports the folder that holds them as OLM_PEERS.

peers=$root/test/support/peers
for tool in cargo go python3; do
  command -v "$tool" >/dev/null || { echo "The peers need $tool: see vectors/recorders/README.md." >&2; exit 1; }
done

OLM_PEERS=$(mktemp -d)
export OLM_PEERS
trap 'rm -rf "$OLM_PEERS"' EXIT

# One target folder serves every checkout. Cargo judges freshness by file times, so it is given a copy of the source.
cached peers "mkdir -p src && mv main.rs src &&
  CARGO_TARGET_DIR=../cargo cargo build --locked --quiet && cp ../cargo/debug/vodozemac-peer ." \
  "$peers"/vodozemac/{Cargo.toml,Cargo.lock,src/main.rs}
ln -s "$dir/vodozemac-peer" "$OLM_PEERS/vodozemac"

# goolm NAME MODFILE TAGS. Without cgo, nothing can fall back on libolm.
goolm() {
  cached peers "CGO_ENABLED=0 go build -trimpath -modfile $2 -tags '$3' -o peer ." "$peers"/goolm/{*.go,go.*,versions/*}
  ln -s "$dir/peer" "$OLM_PEERS/$1"
}
goolm goolm-0.18.0 0.18.0.mod api_0_18,api_reader
goolm goolm-0.21.1 0.21.1.mod api_reader
goolm goolm-0.23.2 0.23.2.mod ""
goolm goolm-0.33.0 go.mod ""

cached peers "python3 -m venv venv && venv/bin/pip install --quiet --disable-pip-version-check -r requirements.txt" \
  "$peers/python-olm/requirements.txt"
ln -s "$dir/venv" "$OLM_PEERS/python"
