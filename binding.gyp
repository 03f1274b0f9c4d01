{
  "target_defaults": {
    "cflags_cc": ["-std=c++20", "-Wall", "-Wextra", "-Werror"],
    "cflags_cc!": ["-std=gnu++17"],
  },
  "includes": [
    "native/dwarf/dwarf.gypi",
    "native/render/render.gypi",
    "native/system/system.gypi",
    "native/demangle/demangle.gypi",
    "native/unpack/unpack.gypi",
    "native/tracer/tracer.gypi",
    "native/host/host.gypi",
    "native/launcher/launcher.gypi",
    "native/lease/lease.gypi",
  ],
}
