"""Pass each of the kernel's requests to an inode or a handle, and send the reply.

A method has its request's name. It takes the inode's number, the request's body and its header, and returns the body
of the reply, or None if none is due.
"""

import errno
import itertools
import logging
import mmap
import os
import stat
from collections.abc import Callable
from pathlib import Path

from gitfedora_mount.fuse import messages
from gitfedora_mount.fuse.inodes import ROOT_NUMBER, AttributeChanges, Found, Handle, Inode, Owner, failure

Header = tuple[int, ...]  # It has the fields of `messages.REQUEST`.
_log = logging.getLogger(__name__)
_UNIQUE = 2
_PROCESS = 6
_UTIME_NOW = 2**30 - 1
_UTIME_OMIT = 2**30 - 2
_OLDEST_MINOR_VERSION = 23
_FEATURES = (
    messages.ASYNC_READ
    | messages.ATOMIC_O_TRUNC
    | messages.BIG_WRITES
    | messages.AUTO_INVAL_DATA
    | messages.DO_READDIRPLUS
    | messages.ASYNC_DIO
    | messages.PARALLEL_DIROPS
    | messages.MAX_PAGES
)


class Requests:
    """`Requests` answers the kernel. `disk` is a path on the disk whose size and free space the mount reports.

    `is_shared` says that other users than ours can make requests.
    """

    def __init__(self, root: Inode, disk: Path, on_ready: Callable[[], None], *, is_shared: bool) -> None:
        root.number = ROOT_NUMBER
        root.lookups = 1
        self.fd = -1
        self._inodes = {ROOT_NUMBER: root}
        self._handles: dict[int, Handle] = {}
        self._handle_numbers = itertools.count(1)
        self._disk = disk
        self._on_ready = on_ready
        # The real disk clears set-ID bits when we write, as it would for our user. The kernel then need not ask about
        # a file's privileges before each write.
        self._features = _FEATURES if is_shared else _FEATURES | messages.HANDLE_KILLPRIV_V2
        self._methods: dict[int, Callable[[int, memoryview, Header], bytes | None]] = {
            opcode.value: getattr(self, opcode.name.lower()) for opcode in messages.Opcode
        }

    def answer(self, request: memoryview) -> None:
        """Answer one request. Any exception becomes an error reply."""
        header = messages.REQUEST.unpack_from(request)
        length, opcode, unique, number = header[:4]
        try:
            reply = self._methods.get(opcode, _unknown)(number, request[messages.REQUEST.size : length], header)
        except OSError as error:
            self._send(unique, b"", error.errno or errno.EIO)
        except Exception:
            _log.exception("Request %d for inode %d failed.", opcode, number)
            self._send(unique, b"", errno.EIO)
        else:
            if reply is not None:
                self._send(unique, reply)

    def init(self, _: int, body: memoryview, header: Header) -> bytes:
        minor_version, readahead, offered = messages.INIT_IN.unpack_from(body)
        if minor_version < _OLDEST_MINOR_VERSION:
            raise failure(errno.EPROTO)
        self._on_ready()
        versions = messages.MAJOR_VERSION, min(minor_version, messages.MINOR_VERSION)
        largest = messages.LARGEST_WRITE
        features = offered & self._features
        return messages.INIT_OUT.pack(*versions, readahead, features, largest, 1, largest // mmap.PAGESIZE)

    def lookup(self, number: int, body: memoryview, header: Header) -> bytes:
        name = _name(body)
        return self._remember(self._holder(number, name).lookup(name))

    def forget(self, number: int, body: memoryview, header: Header) -> None:
        self._forget(number, _number(body))

    def batch_forget(self, _: int, body: memoryview, header: Header) -> None:
        for number, lookups in messages.FORGOTTEN_IN.iter_unpack(body[messages.TWO_WORDS.size :]):
            self._forget(number, lookups)

    def getattr(self, number: int, body: memoryview, header: Header) -> bytes:
        inode = self._inodes[number]
        status = inode.status()
        return messages.attributes(status, inode.cache_timeouts()[1])

    def setattr(self, number: int, body: memoryview, header: Header) -> bytes:
        which, handle, *_ = messages.SETATTR_IN.unpack_from(body)
        file = self._handles[handle] if which & messages.SET_HANDLE else None
        self._inodes[number].change(_requested_changes(body), file)
        return self.getattr(number, body, header)

    def access(self, number: int, body: memoryview, header: Header) -> bytes:
        self._inodes[number].check_access(_word(body))
        return b""

    def readlink(self, number: int, body: memoryview, header: Header) -> bytes:
        return self._inodes[number].link_text()

    def statfs(self, number: int, body: memoryview, header: Header) -> bytes:
        return messages.disk_space(os.statvfs(self._disk))

    def mknod(self, number: int, body: memoryview, header: Header) -> bytes:
        mode, device = messages.MKNOD_IN.unpack_from(body)
        name = _name(body[messages.MKNOD_IN.size :])
        return self._remember(self._holder(number, name).make(name, mode, _owner(header), device=device))

    def mkdir(self, number: int, body: memoryview, header: Header) -> bytes:
        mode = stat.S_IFDIR | stat.S_IMODE(_word(body))
        name = _name(body[messages.TWO_WORDS.size :])
        return self._remember(self._holder(number, name).make(name, mode, _owner(header)))

    def symlink(self, number: int, body: memoryview, header: Header) -> bytes:
        name, text = _name(body).split(b"\0")
        return self._remember(self._holder(number, name).make(name, stat.S_IFLNK, _owner(header), text=text))

    def link(self, number: int, body: memoryview, header: Header) -> bytes:
        name = _name(body[messages.NUMBER.size :])
        return self._remember(self._holder(number, name).link(name, self._inodes[_number(body)]))

    def unlink(self, number: int, body: memoryview, header: Header) -> bytes:
        name = _name(body)
        self._holder(number, name).remove(name, is_folder=False)
        return b""

    def rmdir(self, number: int, body: memoryview, header: Header) -> bytes:
        name = _name(body)
        self._holder(number, name).remove(name, is_folder=True)
        return b""

    def rename(self, number: int, body: memoryview, header: Header) -> bytes:
        return self._rename(number, _number(body), body[messages.NUMBER.size :], 0)

    def rename2(self, number: int, body: memoryview, header: Header) -> bytes:
        new_folder, flags = messages.RENAME2_IN.unpack_from(body)
        return self._rename(number, new_folder, body[messages.RENAME2_IN.size :], flags)

    def create(self, number: int, body: memoryview, header: Header) -> bytes:
        flags, mode = messages.CREATE_IN.unpack_from(body)
        name = _name(body[messages.CREATE_IN.size :])
        found, handle = self._holder(number, name).create(name, mode, flags, _owner(header))
        return self._remember(found) + self._register(handle)

    def open(self, number: int, body: memoryview, header: Header) -> None:
        inode = self._inodes[number]
        self._send(header[_UNIQUE], self._register(inode.open(_word(body))))
        inode.after_open()

    def opendir(self, number: int, body: memoryview, header: Header) -> bytes:
        return self._register(self._inodes[number].open_folder())

    def read(self, _: int, body: memoryview, header: Header) -> bytes:
        handle, offset, size, *_flags = messages.TRANSFER_IN.unpack_from(body)
        return self._handles[handle].read(size, offset)

    def write(self, _: int, body: memoryview, header: Header) -> bytes:
        handle, offset, _size, flags, file_flags = messages.TRANSFER_IN.unpack_from(body)
        process = None if flags & messages.WRITE_FROM_CACHE else header[_PROCESS]
        append = bool(file_flags & os.O_APPEND) and process is not None
        data = body[messages.TRANSFER_IN.size :]
        return messages.TWO_WORDS.pack(self._handles[handle].write(data, offset, append=append, process=process), 0)

    def fallocate(self, _: int, body: memoryview, header: Header) -> bytes:
        handle, offset, length, mode = messages.FALLOCATE_IN.unpack_from(body)
        self._handles[handle].allocate(mode, offset, length)
        return b""

    def readdirplus(self, _: int, body: memoryview, header: Header) -> bytes:
        handle, offset, room, *_flags = messages.TRANSFER_IN.unpack_from(body)
        folder = self._handles[handle]
        members = folder.members(afresh=not offset)
        parts: list[bytes] = []
        for at in range(offset, len(members)):
            name, mode, listed_number = members[at]
            listed = messages.member(name, mode, listed_number, at + 1)
            room -= len(messages.NO_ENTRY) + len(listed)
            if room < 0:
                break
            found = folder.member(name)
            parts += (self._remember(found) if found else messages.NO_ENTRY, listed)
        return b"".join(parts)

    def flush(self, _: int, body: memoryview, header: Header) -> bytes:
        self._handles[_number(body)].flush(header[_PROCESS])
        return b""

    def fsync(self, _: int, body: memoryview, header: Header) -> bytes:
        handle, data_only = messages.FSYNC_IN.unpack_from(body)
        self._handles[handle].sync(bool(data_only))
        return b""

    def release(self, _: int, body: memoryview, header: Header) -> bytes:
        self._handles.pop(_number(body)).close()
        return b""

    fsyncdir = fsync
    releasedir = release

    def getxattr(self, number: int, body: memoryview, header: Header) -> bytes:
        return _if_it_fits(self._inodes[number].get_xattr(_name(body[messages.TWO_WORDS.size :])), _word(body))

    def listxattr(self, number: int, body: memoryview, header: Header) -> bytes:
        return _if_it_fits(b"".join(name + b"\0" for name in self._inodes[number].list_xattrs()), _word(body))

    def setxattr(self, number: int, body: memoryview, header: Header) -> bytes:
        _, flags = messages.TWO_WORDS.unpack_from(body)
        name, _, value = bytes(body[messages.TWO_WORDS.size :]).partition(b"\0")
        self._inodes[number].set_xattr(name, value, flags)
        return b""

    def removexattr(self, number: int, body: memoryview, header: Header) -> bytes:
        self._inodes[number].set_xattr(_name(body), None, 0)
        return b""

    def _send(self, unique: int, body: bytes, code: int = 0) -> None:
        try:
            os.writev(self.fd, (messages.REPLY.pack(messages.REPLY.size + len(body), -code, unique), body))
        except FileNotFoundError:
            pass  # Nobody waits for this reply any more, as after an unmount.
        except OSError as error:
            _log.error("The kernel refused a reply: %s", error)

    def _holder(self, folder: int, name: bytes) -> Inode:
        return self._inodes[folder].holder_of(name)

    def _rename(self, folder: int, new_folder: int, names: memoryview, flags: int) -> bytes:
        name, new_name = _name(names).split(b"\0")
        self._holder(folder, name).rename(name, self._holder(new_folder, new_name), new_name, flags)
        return b""

    def _remember(self, found: Found) -> bytes:
        """Count a look-up of an inode, and return the entry to reply with.

        Each entry that the kernel gets counts as a look-up, which it will later forget.
        """
        inode, status = found
        self._inodes[inode.number] = inode
        inode.lookups += 1
        return messages.entry(inode.number, status, inode.cache_timeouts())

    def _forget(self, number: int, lookups: int) -> None:
        inode = self._inodes[number]
        inode.lookups -= lookups
        if not inode.lookups and number != ROOT_NUMBER:
            del self._inodes[number]
            inode.forgotten()

    def _register(self, handle: Handle) -> bytes:
        """Give a new handle its number, and return the reply that tells the kernel of it."""
        number = next(self._handle_numbers)
        self._handles[number] = handle
        flags = 0 if handle.needs_flush else messages.NOFLUSH
        if handle.keeps_cache:
            flags |= messages.KEEP_CACHE
        if handle.is_cacheable:
            flags |= messages.CACHE_DIR
        return messages.OPEN_OUT.pack(number, flags)


def _unknown(number: int, body: memoryview, header: Header) -> bytes:
    """Refuse a kind of request, so that the kernel does without it from now on."""
    raise failure(errno.ENOSYS)


def _name(body: memoryview) -> bytes:
    return body[:-1].tobytes()


def _number(body: memoryview) -> int:
    number: int = messages.NUMBER.unpack_from(body)[0]
    return number


def _word(body: memoryview) -> int:
    word: int = messages.TWO_WORDS.unpack_from(body)[0]
    return word


def _owner(header: Header) -> Owner:
    *_, user, group, _process = header
    return user, group


def _requested_changes(body: memoryview) -> AttributeChanges:
    """Return the changes that a SETATTR request asks for."""
    which, _, size, accessed, modified, accessed_ns, modified_ns, mode, user, group = messages.SETATTR_IN.unpack_from(
        body
    )
    changes = AttributeChanges()
    if which & (messages.SET_UID | messages.SET_GID):
        changes.owner = user if which & messages.SET_UID else -1, group if which & messages.SET_GID else -1
    if which & messages.SET_MODE:
        changes.mode = stat.S_IMODE(mode)
    if which & messages.SET_SIZE:
        changes.size = size
    if which & (messages.SET_ATIME | messages.SET_MTIME):
        changes.times = (
            *_timespec(accessed, accessed_ns, which & messages.SET_ATIME, which & messages.SET_ATIME_NOW),
            *_timespec(modified, modified_ns, which & messages.SET_MTIME, which & messages.SET_MTIME_NOW),
        )
    return changes


def _timespec(seconds: int, ns: int, is_given: int, is_now: int) -> tuple[int, int]:
    if is_now:
        return 0, _UTIME_NOW
    return (seconds, ns) if is_given else (0, _UTIME_OMIT)


def _if_it_fits(data: bytes, size: int) -> bytes:
    """Return `data`, or raise ERANGE if it is longer than `size`. A size of 0 only asks how long it is."""
    if not size:
        return messages.TWO_WORDS.pack(len(data), 0)
    if len(data) > size:
        raise failure(errno.ERANGE)
    return data
