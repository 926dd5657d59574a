"""Run a mount from start to end, in this process or in the background."""

import logging
import os
import resource
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from gitfedora.base import locks
from gitfedora.base.errors import GitfedoraError, StorageError
from gitfedora.base.mounts import SUBTYPE
from gitfedora.base.paths import show
from gitfedora.worktree.workspace import Workspace
from gitfedora_mount.filesystem import Filesystem
from gitfedora_mount.recorder import Recorder
from gitfedora_mount.system import session_lock

_READY = b"\0"
_MAX_LOG_BYTES = 2**20


def serve(root: Path, mountpoint: Path, *, watch: bool, read_only: bool, on_ready: Callable[[], None]) -> None:
    """Returns once unmounted, with pending changes recorded."""
    from gitfedora_mount.binding import Session

    os.chdir("/")
    workspace = Workspace.open(root)
    recorder = None
    if watch:
        # Waits for the recorder of a mount that died here to finish.
        lock = locks.acquire(session_lock(root, mountpoint), wait=True)
        assert lock is not None
        recorder = Recorder(root, lock)
    # The kernel has applied each caller's own umask; and every file open in the mount is open here.
    os.umask(0)
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    source = str(root).replace("\\", "\\\\").replace(",", "\\,")
    has_started = False

    def started() -> None:
        nonlocal has_started
        has_started = True
        if recorder:
            recorder.wait_until_ready()
        on_ready()

    try:
        # mfusepy raises for a stop by signal as well.
        with suppress(RuntimeError):
            Session(
                Filesystem(workspace, keep_saves=watch),
                str(mountpoint),
                started,
                fsname=source,
                subtype=SUBTYPE,
                ro=read_only,
            )
    finally:
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, signal.SIG_IGN)
        is_recorded = recorder.finish() if recorder else True
    if not has_started:
        raise StorageError(
            f"FUSE refused to mount at {show(mountpoint)}",
            "You need write access to that folder, and the right to use FUSE.",
        )
    if not is_recorded:
        raise StorageError(
            "the last changes could not be recorded", "They are safe in the folder. Run `gitfedora status`."
        )


def serve_in_background(root: Path, mountpoint: Path, *, watch: bool, read_only: bool) -> None:
    """Returns once the mount is usable. No store may be open in this process."""
    reader, writer = os.pipe()
    sys.stdout.flush()
    if os.fork():
        os.close(writer)
        with open(reader, "rb") as from_child:
            answer = from_child.read()
        if answer != _READY:
            cause, _, hint = answer.decode().partition("\n")
            raise StorageError(
                cause or "the mount stopped while starting", hint or "Run it with --foreground to see why."
            )
        return
    code = 1
    try:
        os.setsid()
        _detach_from_terminal(root, keep=writer)
        with open(writer, "wb") as pipe:

            def tell_parent(answer: bytes) -> None:
                if not pipe.closed:
                    with suppress(OSError), pipe:
                        pipe.write(answer)

            try:
                serve(root, mountpoint, watch=watch, read_only=read_only, on_ready=lambda: tell_parent(_READY))
                code = 0
            except GitfedoraError as error:
                tell_parent(f"{show(str(error))}\n{show(error.hint)} See also {show(_log_file(root))}.".encode())
    except BaseException:
        logging.exception("The mount failed.")
    finally:
        os._exit(code)


def _log_file(root: Path) -> Path:
    return root / ".git/gitfedora/mount.log"


def _detach_from_terminal(root: Path, keep: int) -> None:
    nothing = os.open(os.devnull, os.O_RDWR)
    log = nothing
    with suppress(OSError):
        log = os.open(_log_file(root), os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600)
        if os.fstat(log).st_size > _MAX_LOG_BYTES:
            os.ftruncate(log, 0)
    for source, target in ((nothing, 0), (log, 1), (log, 2)):
        os.dup2(source, target)
    # Whoever started us may be waiting for a pipe that we inherited to close.
    for fd in map(int, os.listdir("/proc/self/fd")):
        with suppress(OSError):
            if fd > 2 and fd != keep and os.get_inheritable(fd):
                os.close(fd)
