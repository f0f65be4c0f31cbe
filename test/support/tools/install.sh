# Other clients, bundlers and analysers. index.mjs reaches them.
need_npm "$root/test/support/tools" --ignore-scripts
