"""The read-only layout that the mount and WebDAV share, as nodes that know their members."""
