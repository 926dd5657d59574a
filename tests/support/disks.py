"""File systems that lack something, really mounted."""

import os
import shutil
import signal
import subprocess
from contextlib import contextmanager

import pytest

from tests.support.folders import wait_until

needs_root = pytest.mark.skipif(os.geteuid() != 0 and not os.environ.get("CI"), reason="only root can do that")
BINDFS = {"no-chmod": ["--chmod-deny", "--perms=a=rwx"], "no-mmap": ["-o", "direct_io"], "no-xattr": ["--xattr-none"]}


@contextmanager
def disk(folder, lacking):
    """`exfat` ignores letter case, and has no modes, links, attributes or holes."""
    real, point, device = folder / f"{lacking}-real", folder / lacking, None
    point.mkdir()
    try:
        if lacking == "exfat":
            subprocess.run(["truncate", "-s", "64M", real], check=True)
            subprocess.run(["mkfs.exfat", real], check=True, capture_output=True)
            device = subprocess.check_output(["losetup", "--find", "--show", real], text=True).strip()
            subprocess.run(["mount.exfat-fuse", device, point], check=True, capture_output=True)
        else:
            real.mkdir()
            subprocess.run(["bindfs", "--no-allow-other", *BINDFS[lacking], real, point], check=True)
        yield point
    finally:
        subprocess.run(["fusermount3", "-quz", point])
        if device:
            subprocess.run(["losetup", "--detach", device], check=True)


@contextmanager
def small_disk(folder, mebibytes):
    point = folder / "small"
    point.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={mebibytes}m", "small", point], check=True)
    try:
        yield point
    finally:
        subprocess.run(["umount", "--lazy", point], check=True)


@contextmanager
def bound(source, point):
    """`source` as a FUSE file system at `point`. Yields its server."""
    with subprocess.Popen(["bindfs", "-f", "--no-allow-other", "-o", "nonempty", source, point]) as server:
        try:
            wait_until(lambda: os.path.ismount(point))
            yield server
        finally:
            server.send_signal(signal.SIGCONT)
            subprocess.run(["fusermount3", "-quz", point])
            server.terminate()


def leave_free(point, size):
    """With a file `ballast` at the top."""
    (point / "ballast").unlink(missing_ok=True)
    (point / "ballast").write_bytes(bytes(shutil.disk_usage(point).free - size))
