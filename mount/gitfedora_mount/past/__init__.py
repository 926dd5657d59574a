"""The read-only views, and keeping what the kernel caches of them true."""
