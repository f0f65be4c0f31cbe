using Workerd = import "/workerd/workerd.capnp";

# No sockets, no way out to the network, and no Node compatibility.
const config :Workerd.Config = (
  services = [
    (name = "probe", worker = (modules = [(name = "main", esModule = embed "dist/workerd.js")], compatibilityDate = "2025-10-01")),
    (name = "internet", network = (allow = [])),
  ],
);
