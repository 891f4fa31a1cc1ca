"""The files of `gtp reconcile`. Each format takes one family at a time, so output streams."""
