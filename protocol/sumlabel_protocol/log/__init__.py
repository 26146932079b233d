"""The label log's format, which docs/log-format.md describes: frames, the records in them, and snapshots."""
