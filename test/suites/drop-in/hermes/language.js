// What Expo and a newer Hermes have. It is bundled apart, since core-js breaks when Metro inlines its imports.
import "core-js/stable/url";
import "core-js/stable/atob";
import "core-js/stable/btoa";
import "core-js/es/array/at";
import "core-js/es/array/find-last";
import "core-js/es/object/has-own";
import "core-js/es/string/replace-all";
import "core-js/es/symbol/async-iterator";
