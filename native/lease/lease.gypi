{
  "targets": [
    {
      "target_name": "dprobes-lease",
      "type": "executable",
      "sources": ["holder.cc"],
      "cflags_cc!": ["-fno-exceptions", "-fno-rtti"],
      "ldflags": ["-Wl,--as-needed"],
    },
  ],
}
