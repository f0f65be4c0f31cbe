#!/usr/bin/env bash
# Records test/support/fixtures/migrate afresh, by running the real clients. Needs go and python3. The keys differ each time.
# With the argument "contacts", it records only the stores in the folder of that name.
here=$(cd "$(dirname "$0")" && pwd)
. "$here/../../../test/support/suite.sh"
need tools postgres
ln -sfn ../../../test/support/tools/node_modules "$here/node_modules"

pythons=()
for requirements in "$here"/nio-{0.25.2,0.26.0}.txt; do
  cached client-stores "python3 -m venv venv && venv/bin/pip install --quiet -r $(basename "$requirements")" "$requirements"
  pythons+=("$dir/venv/bin/python")
done
cached client-stores "go build -tags goolm -o client ." "$here"/mautrix/*

node "$here/record-contacts.mjs" "$root/test/support/fixtures/migrate/contacts" "${pythons[1]}" "$dir/client"
[ "${1-}" = contacts ] ||
  node "$here/record.mjs" "$root/test/support/fixtures/migrate" "${pythons[@]}" "$dir/client" \
    "postgres://postgres:$OLM_TS_PG_PASSWORD@127.0.0.1:$OLM_TS_PG_PORT/postgres?sslmode=disable"
