#!/usr/bin/env bash
. "$(dirname "$0")/../../support/suite.sh"
tools=$root/test/suites/fuzz/tools
need_debian g++ libclang-rt-dev
need_npm "$tools"
. "$root/test/support/databases/install.sh"

compile() {
  local archives=(/usr/lib/llvm-*/lib/clang/*/lib/linux/libclang_rt.fuzzer_no_main-"$(uname -m)".a)
  gcc -O2 -Wall -shared -fPIC -I "$tools/node_modules/node-api-headers/include" -o libfuzzer.node libfuzzer.c \
    "${archives[0]}" -lstdc++ -lm
}
cached libfuzzer compile "$tools/libfuzzer.c"

cd "$root"
OLM_TS_LIBFUZZER=$dir/libfuzzer.node OLM_TS_FUZZ_CACHE=$cache/fuzz exec node test/suites/fuzz/run.mjs "$@"
