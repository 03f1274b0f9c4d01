{
  "targets": [
    {
      "target_name": "system",
      "sources": ["system.cc", "../area/area.cc", "../area/arrays.cc", "../area/kernel_shards.cc", "../area/lock.cc"],
      "include_dirs": ["<!(node -p \"require('node-addon-api').include_dir\")"],
      "defines": ["NAPI_CPP_EXCEPTIONS", "NAPI_VERSION=8"],
      "cflags_cc!": ["-fno-exceptions"],
    },
  ],
}
