# Coverage-guided fuzzing. run.mjs lists the arguments.
need_debian g++ libclang-rt-dev
need tools databases

compile() {
  local archives=(/usr/lib/llvm-*/lib/clang/*/lib/linux/libclang_rt.fuzzer_no_main-"$(uname -m)".a)
  gcc -O2 -Wall -shared -fPIC -I "$root/test/support/tools/node_modules/node-api-headers/include" \
    -o libfuzzer.node libfuzzer.c "${archives[0]}" -lstdc++ -lm
}
cached libfuzzer compile "$here/libfuzzer.c"

OLM_TS_LIBFUZZER=$dir/libfuzzer.node OLM_TS_FUZZ_CACHE=$cache/fuzz node "$here/run.mjs" "$@"
