"""The FUSE file system: `current/`, and the folder as it was at any time."""
