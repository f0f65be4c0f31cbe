# Branch coverage of src, from npm test and the two suites on real databases. Each of the three leaves a record where
# OLM_TS_COVERAGE points. .ci/run sets that for its own runs of them, so here they are run only if it is not set.
if [ -z "${OLM_TS_COVERAGE-}" ]; then
  OLM_TS_COVERAGE=$(mktemp -d)
  export OLM_TS_COVERAGE
  trap 'rm -rf "$OLM_TS_COVERAGE"' EXIT
  npm test
  npm run test:stores -- --project source
  npm run test:migrate
fi

records=$OLM_TS_COVERAGE
unset OLM_TS_COVERAGE
ls "$records"/{unit,stores,migrate}.json >/dev/null
vitest --merge-reports "$records" --coverage --reporter dot "$@"
