{
  "targets": [
    {
      "target_name": "dprobes",
      "type": "executable",
      "sources": ["<!@(ls native/launcher/*.cc)"],
    },
    {
      "target_name": "dprobes-stap",
      "type": "executable",
      "sources": ["<!@(ls native/launcher/*.cc)"],
    },
  ],
}
