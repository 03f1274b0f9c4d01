{
  "targets": [
    {
      "target_name": "unpack",
      "sources": ["unpack.cc"],
      "include_dirs": ["<!(node -p \"require('node-addon-api').include_dir\")"],
      "defines": ["NAPI_CPP_EXCEPTIONS", "NAPI_VERSION=8"],
      "cflags_cc!": ["-fno-exceptions"],
      "libraries": ["-ldl"],
    },
  ],
}
