// libFuzzer as a Node addon. Jazzer.js ships its own only as a binary that needs glibc 2.38, newer than Debian 12's.
// libFuzzer wants to own the loop, so it runs on a stack of its own and hands over one input at each call of next().
#include <node_api.h>
#include <ucontext.h>
#include <unistd.h>

int LLVMFuzzerRunDriver(int *argc, char ***argv, int (*run)(const uint8_t *, size_t));
void __sanitizer_cov_8bit_counters_init(uint8_t *start, uint8_t *end);
void __sanitizer_cov_trace_const_cmp4(uint32_t, uint32_t);
void __sanitizer_weak_hook_strcmp(void *place, const char *, const char *, int result);

enum { MAX_ARGUMENTS = 32 };
static char texts[MAX_ARGUMENTS][4096], *arguments[MAX_ARGUMENTS + 1], stack[1 << 22];
static int count;
static ucontext_t node, fuzzer;
static const uint8_t *input;
static size_t length;

static int hand_over(const uint8_t *data, size_t size) {
  input = data;
  length = size;
  return swapcontext(&fuzzer, &node);
}

static void drive(void) {
  char **argv = arguments;
  _exit(LLVMFuzzerRunDriver(&count, &argv, hand_over));
}

#define METHOD(name) static napi_value name(napi_env env, napi_callback_info info)
#define READ_ARGUMENTS(most) \
  size_t given = most;       \
  napi_value values[most];   \
  napi_get_cb_info(env, info, &given, values, NULL, NULL)

// start(counters, ...libFuzzer's arguments)
METHOD(start) {
  READ_ARGUMENTS(MAX_ARGUMENTS);
  void *counters;
  size_t size;
  napi_get_buffer_info(env, values[0], &counters, &size);
  __sanitizer_cov_8bit_counters_init(counters, (uint8_t *)counters + size);
  for (; count + 1 < (int)given && count + 1 < MAX_ARGUMENTS; count++) {
    napi_get_value_string_utf8(env, values[count + 1], arguments[count] = texts[count], sizeof texts[0], NULL);
  }
  getcontext(&fuzzer);
  fuzzer.uc_stack = (stack_t){.ss_sp = stack, .ss_size = sizeof stack};
  makecontext(&fuzzer, drive, 0);
  return NULL;
}

// next(): takes the counters as the result of the last input, and gives another.
METHOD(next) {
  napi_value buffer;
  swapcontext(&node, &fuzzer);
  napi_create_buffer_copy(env, length, input, NULL, &buffer);
  return buffer;
}

// compareNumbers(a, b) and compareStrings(a, b) give libFuzzer values to try in the input.
METHOD(compareNumbers) {
  READ_ARGUMENTS(2);
  uint32_t numbers[2] = {0};
  for (int i = 0; i < 2; i++) napi_get_value_uint32(env, values[i], &numbers[i]);
  __sanitizer_cov_trace_const_cmp4(numbers[0], numbers[1]);
  return NULL;
}

METHOD(compareStrings) {
  READ_ARGUMENTS(2);
  char strings[2][64] = {0};
  for (int i = 0; i < 2; i++) napi_get_value_string_utf8(env, values[i], strings[i], sizeof strings[i], NULL);
  __sanitizer_weak_hook_strcmp(NULL, strings[0], strings[1], 1);
  return NULL;
}

// libFuzzer would report an ordinary exit as a crash.
METHOD(quit) { _exit(0); }

NAPI_MODULE_INIT() {
#define EXPORT(name) {.utf8name = #name, .method = name}
  napi_property_descriptor methods[] = {
      EXPORT(start), EXPORT(next), EXPORT(compareNumbers), EXPORT(compareStrings), EXPORT(quit),
  };
  napi_define_properties(env, exports, sizeof methods / sizeof methods[0], methods);
  return exports;
}
