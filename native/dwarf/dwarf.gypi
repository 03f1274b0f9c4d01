{
  "conditions": [
    # Optional: without libdw-dev everything else is still built. scripts/build-native.js sets the variable.
    ["with_libdw==1", {
      "targets": [
        {
          "target_name": "dwarf",
          "sources": ["damage.cc", "dwarf.cc", "name-index.cc", "split-units.cc", "values.cc"],
          "include_dirs": ["<!(node -p \"require('node-addon-api').include_dir\")"],
          "defines": ["NAPI_CPP_EXCEPTIONS", "NAPI_VERSION=8"],
          "cflags_cc!": ["-fno-exceptions"],
          "libraries": ["-ldw", "-lelf"],
        },
      ],
    }],
  ],
  "variables": {"with_libdw%": 0},
}
