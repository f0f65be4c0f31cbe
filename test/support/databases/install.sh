# Sourced after support/suite.sh: installs the database drivers.
need_debian g++ make python3
# better-sqlite3 is compiled here against the headers of this Node, so that nothing comes from outside the registry.
export npm_config_build_from_source=true
export npm_config_nodedir=${npm_config_nodedir:-$(node -p 'path.resolve(process.execPath, "../..")')}
need_npm "$root/test/support/databases"
