{
  "targets": [
    {
      "target_name": "host",
      "sources": ["<!@(ls native/host/*.cc native/area/*.cc native/vm/*.cc)"],
      "include_dirs": ["<!(node -p \"require('node-addon-api').include_dir\")"],
      "defines": ["NAPI_CPP_EXCEPTIONS", "NAPI_VERSION=8"],
      "cflags": ["-O2", "-fvisibility=hidden"],
      "cflags!": ["-O3"],
      "cflags_cc!": ["-fno-exceptions"],
    },
  ],
}
