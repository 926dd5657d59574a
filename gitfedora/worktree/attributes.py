"""Read and set extended attributes, and with them POSIX ACLs."""

import os
import stat
import struct
from collections.abc import Mapping
from contextlib import suppress

from gitfedora.base.durable import try_chmod
from gitfedora.history.format.extras import Extras

MAX_BYTES = 2**17
ACCESS_ACL = b"system.posix_acl_access"
DEFAULT_ACL = b"system.posix_acl_default"
_RECORDED = (b"user.", b"system.posix_acl_")
# These vouch for a file's bytes or give them privileges, so they must not pass to other bytes.
_NEVER_CARRIED = (b"security.capability", b"security.ima", b"security.evm")
_NAMED_USER = 0x02
_OWNING_GROUP = 0x04
_NAMED_GROUP = 0x08
_BLOCK = 4096


def read_attributes(file: bytes | int) -> dict[bytes, bytes]:
    """Return all the extended attributes of `file` that can be read. It must not be a symlink."""
    try:
        names = os.listxattr(file)
    except OSError:
        return {}
    found = {}
    for name in names:
        with suppress(OSError):
            found[os.fsencode(name)] = os.getxattr(file, name)
    return found


def is_recorded(name: bytes) -> bool:
    """Return whether versions keep this attribute. The others, such as SELinux labels, belong to the machine."""
    return name.startswith(_RECORDED)


def worth_carrying(attributes: Mapping[bytes, bytes]) -> dict[bytes, bytes]:
    """Return the attributes that should pass from a file to the one that takes its place."""
    return {name: value for name, value in attributes.items() if name not in _NEVER_CARRIED}


def mode_for_other_bytes(mode: int) -> int:
    """Return the mode that may pass from a file to other bytes, which must not run as its owner or group."""
    return mode & ~(stat.S_ISUID | stat.S_ISGID)


def mode_for_copy(mode: int) -> int:
    """Return the mode for our copy of a version. Owners are not stored, so set-ID bits could come to mean root."""
    return mode if stat.S_ISDIR(mode) or os.geteuid() else mode_for_other_bytes(mode)


def extras_of(file: bytes | int, status: os.stat_result) -> str:
    """Return the text of a file's or folder's `Extras`, hard links aside."""
    return extras_with(read_attributes(file), status)


def extras_with(attributes: Mapping[bytes, bytes], status: os.stat_result) -> str:
    """Return the text of the `Extras` for attributes that have been read already, hard links aside."""
    is_sparse = status.st_blocks * 512 + _BLOCK < status.st_size and stat.S_ISREG(status.st_mode)
    if not attributes and not is_sparse:
        return ""
    listed = sorted(item for item in attributes.items() if is_recorded(item[0]))
    is_partial = sum(len(name) + len(value) for name, value in listed) > MAX_BYTES
    if is_partial:
        listed = [item for item in listed if not item[0].startswith(b"user.")]
    return str(Extras(tuple(listed), is_partial, is_sparse=is_sparse))


def set_access(file: bytes, mode: int, wanted: Mapping[bytes, bytes], *, exact: bool = False) -> list[str]:
    """Give a file or folder its mode and attributes, and return what the disk would not take.

    With `exact`, also remove the attributes of a recorded kind that are not wanted.
    """
    refused = set()
    changes = attribute_changes(read_attributes(file), wanted, exact=exact)
    if changes:
        # Setting attributes needs write permission. Only the owner has access meanwhile, since without the ACL
        # the group would get all that the mask allows.
        try_chmod(file, stat.S_IRWXU & mode | stat.S_IWUSR)
    for name, value in changes.items():
        try:
            if value is None:
                os.removexattr(file, name)
            else:
                os.setxattr(file, name, value)
        except OSError:
            if name == ACCESS_ACL:
                mode = _without_acl(mode, value or b"")
            if is_recorded(name):
                refused.add("extended attributes" if name.startswith(b"user.") else "the ACL")
    if stat.S_IMODE(os.lstat(file).st_mode) != stat.S_IMODE(mode):
        try_chmod(file, stat.S_IMODE(mode))
        if stat.S_IMODE(os.lstat(file).st_mode) != stat.S_IMODE(mode):
            refused.add("permission bits")
    return sorted(refused)


def attribute_changes(
    present: Mapping[bytes, bytes], wanted: Mapping[bytes, bytes], *, exact: bool
) -> dict[bytes, bytes | None]:
    """Return the attributes that `set_access` has to set, and with None those that it has to remove."""
    changes: dict[bytes, bytes | None] = {name: value for name, value in wanted.items() if present.get(name) != value}
    if exact:
        changes |= {name: None for name in present if is_recorded(name) and name not in wanted}
    return changes


def mode_alone(mode: int, attributes: Mapping[bytes, bytes]) -> int:
    """Return the mode to use in a place that keeps no ACL."""
    return _without_acl(mode, attributes[ACCESS_ACL]) if ACCESS_ACL in attributes else mode


def _without_acl(mode: int, acl: bytes) -> int:
    """Return the mode that gives nobody more than the ACL did. With an ACL, the group bits were only its mask."""
    mask = group = mode >> 3 & 7
    others = mode & 7
    for tag, permissions, _ in struct.iter_unpack("<HHI", acl[4 : 4 + max(len(acl) - 4, 0) // 8 * 8]):
        if tag in (_NAMED_USER, _OWNING_GROUP, _NAMED_GROUP):
            group &= permissions
        if tag in (_NAMED_USER, _NAMED_GROUP):
            others &= permissions & mask
    return mode & ~0o077 | group << 3 | others
