{
  "targets": [
    {
      "target_name": "render",
      "sources": ["addon.cc", "calls.cc", "layout.cc", "ring_reader.cc", "text.cc", "tick_clock.cc"],
      "include_dirs": ["<!(node -p \"require('node-addon-api').include_dir\")"],
      "defines": ["NAPI_CPP_EXCEPTIONS", "NAPI_VERSION=8"],
      "cflags_cc": ["-fvisibility=hidden"],
      "cflags_cc!": ["-fno-exceptions"],
    },
  ],
}
