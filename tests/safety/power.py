"""Run a command, and work out what a power cut would leave of a folder at each of its steps.

A file keeps only the bytes that it had when it was last synced. For names there are two kinds of disk. On one, a
folder keeps only the names that it had when it was last synced. On the other, every change of a name has arrived.
"""

import os
import shutil
import socket
import stat
import subprocess
from pathlib import Path
from typing import NamedTuple


class Node(NamedTuple):
    inode: int
    mode: int
    data: bytes | None  # None for a folder.


def build_library(folder):
    library = folder / "tell_syncs.so"
    source = Path(__file__).with_name("tell_syncs.c")
    subprocess.run(["gcc", "-shared", "-fPIC", "-o", library, source, "-ldl"], check=True)
    return library


class Disk:
    """All that is in `top` at the start counts as synced."""

    def __init__(self, top):
        self._top, self._pins, self._data, self._names = top, {}, {}, {}
        self._inode = self._pin(top)
        for path in (top, *top.rglob("*")):
            self._sync(path)

    def states_during(self, command, library, *, with_kills=False):
        """Each different one in order, and then those that are possible once the command has ended."""
        name, states = os.urandom(8).hex(), []
        environment = os.environ | {"LD_PRELOAD": str(library), "POWER_CUT_SOCKET": name}
        with socket.socket(socket.AF_UNIX) as server:
            server.bind(f"\0{name}".ljust(108, "\0"))
            server.listen()
            server.settimeout(0.05)
            with subprocess.Popen(command, env=environment) as process:
                while process.poll() is None:
                    try:
                        link = server.accept()[0]
                    except TimeoutError:
                        continue
                    with link:
                        pid, fd = link.recv(64).decode().split()
                        if fd == "-2":
                            for path in (self._top, *self._top.rglob("*")):
                                self._sync(path)
                        elif fd != "-1":
                            self._sync(Path("/proc", pid, "fd", fd))
                        states += [self._synced(), self._named(self._data.get)]
                        states += [self._named(self._read)] if with_kills else []
                        link.send(b".")
        assert process.returncode == 0
        final = [self._synced(), self._named(self._data.get)]
        for fd in self._pins.values():
            os.close(fd)
        return list({_essence(state): state for state in states}.values()), final

    def lay_out(self, state):
        for folder in self._top.iterdir():
            shutil.rmtree(folder)
        first_name = {}
        # A lock that git left is known by being no older than our mark.
        for name, node in sorted(state.items(), key=lambda item: (item[0].endswith(".lock"), item[0])):
            path = self._top / name
            if node.data is None:
                path.mkdir(stat.S_IMODE(node.mode))
            elif first_name.setdefault(node.inode, path) != path:
                os.link(first_name[node.inode], path)
            else:
                path.write_bytes(node.data)
                path.chmod(stat.S_IMODE(node.mode))

    def _pin(self, path):
        """So that its number is not used again."""
        fd = os.open(path, os.O_PATH)
        inode = os.fstat(fd).st_ino
        if self._pins.setdefault(inode, fd) != fd:
            os.close(fd)
        return inode

    def _read(self, inode):
        return Path(f"/proc/self/fd/{self._pins[inode]}").read_bytes()

    def _list(self, inode):
        folder = Path(f"/proc/self/fd/{self._pins[inode]}")
        return {path.name: self._pin(path) for path in folder.iterdir()}

    def _sync(self, path):
        inode = self._pin(path)
        if path.is_dir():
            self._names[inode] = self._list(inode)
        else:
            self._data[inode] = self._read(inode)

    def _synced(self):
        return self._walk(self._inode, lambda inode: self._names.get(inode, {}), self._data.get)

    def _named(self, data_of):
        return self._walk(self._inode, self._list, data_of)

    def _walk(self, folder, members_of, data_of):
        state = {}
        for name, inode in members_of(folder).items():
            mode = os.fstat(self._pins[inode]).st_mode
            state[name] = Node(inode, mode, None if stat.S_ISDIR(mode) else data_of(inode) or b"")
            if stat.S_ISDIR(mode):
                state |= {f"{name}/{below}": node for below, node in self._walk(inode, members_of, data_of).items()}
        return state


def _essence(state):
    """States that differ only in temporary files and empty folders are tried once."""
    passing = (".gitfedora-tmp-", "tmp_", ".draft", ".claim")
    files = ((name, node.data) for name, node in state.items() if node.data is not None)
    return frozenset(file for file in files if not any(word in file[0] for word in passing))
