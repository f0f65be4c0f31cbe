# Migration from real databases and releases of the Rust SDK, and the commands on stores. Arguments go to vitest.
need runtimes databases postgres tools
vitest run --config "$here/vitest.config.ts" "$@"
