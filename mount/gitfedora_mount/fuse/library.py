"""Mount and unmount through libfuse 3, which knows how to do so with and without privileges."""

import ctypes
import os
from collections.abc import Sequence
from ctypes import POINTER, c_char_p, c_int, c_size_t, c_void_p
from pathlib import Path

from gitfedora_mount.system import find_libfuse


class _Arguments(ctypes.Structure):
    _fields_ = (("argc", c_int), ("argv", POINTER(c_char_p)), ("allocated", c_int))


class Connection:
    """A `Connection` is one mount. The kernel's requests are read from `fd`, and libfuse sees none of them."""

    def __init__(self) -> None:
        self._libfuse = ctypes.CDLL(find_libfuse())
        self._libfuse.fuse_session_new.restype = c_void_p
        self._session = c_void_p()
        self.fd = -1

    def mount(self, mountpoint: Path, options: Sequence[str]) -> bool:
        """Mount, and return whether that worked. If not, libfuse has printed the reason."""
        escaped = (option.replace("\\", "\\\\").replace(",", "\\,") for option in options)
        arguments = _Arguments(3, (c_char_p * 3)(b"gitfedora", b"-o", os.fsencode(",".join(escaped))), 0)
        no_operations = (c_void_p * 1)()
        size = c_size_t(ctypes.sizeof(no_operations))
        self._session = c_void_p(self._libfuse.fuse_session_new(ctypes.byref(arguments), no_operations, size, None))
        if not self._session or self._libfuse.fuse_session_mount(self._session, os.fsencode(mountpoint)):
            return False
        self.fd = self._libfuse.fuse_session_fd(self._session)
        return True

    def unmount(self) -> None:
        self._libfuse.fuse_session_unmount(self._session)
