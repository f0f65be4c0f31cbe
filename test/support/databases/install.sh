# The database drivers.
need_debian g++ make python3

# better-sqlite3 12 is compiled against the headers of this Node, so that nothing comes from outside the registry.
export npm_config_build_from_source=true
export npm_config_nodedir=${npm_config_nodedir:-$(node -p 'path.resolve(process.execPath, "../..")')}
# React Native and Expo, which two drivers name as peers, are not needed off a phone.
need_npm "$root/test/support/databases" --legacy-peer-deps
