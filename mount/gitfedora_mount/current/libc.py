"""Reach the system calls that Python does not offer."""

import ctypes

from gitfedora_mount.fuse.inodes import failure

libc = ctypes.CDLL(None, use_errno=True)


def check_libc_result(result: int) -> None:
    """Raise the error in `errno` if a call into libc has failed."""
    if result:
        raise failure(ctypes.get_errno())
