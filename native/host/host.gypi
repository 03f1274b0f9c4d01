{
  "targets": [
    {
      "target_name": "host",
      "sources": [
        "host.cc",
        "../area/lock.cc",
        "../vm/control.cc",
        "../vm/hit.cc",
        "../vm/logging.cc",
        "../vm/machine.cc",
        "../vm/micro.cc",
        "../vm/operations.cc",
      ],
      "include_dirs": ["<!(node -p \"require('node-addon-api').include_dir\")"],
      "defines": ["NAPI_CPP_EXCEPTIONS", "NAPI_VERSION=8"],
      "cflags": ["-O2", "-fvisibility=hidden"],
      "cflags!": ["-O3"],
      "cflags_cc!": ["-fno-exceptions"],
    },
  ],
}
