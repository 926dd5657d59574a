"""Run a command as the user `nobody`, on a machine set up as a desktop would be.

Call it as root under `unshare --mount`, so that nothing outside changes: it gives that namespace a
/dev/fuse that anybody may open, and a way to the Python and the project that the tests run from.
"""

import os
import stat
import subprocess
import sys
from pathlib import Path

NOBODY = 65534


def mount(*arguments):
    subprocess.run(["mount", *arguments], check=True)


def main(scratch, *command):
    scratch = Path(scratch)
    mount("-t", "tmpfs", "scratch", scratch)
    os.mknod(scratch / "fuse", stat.S_IFCHR, os.stat("/dev/fuse").st_rdev)
    (scratch / "fuse").chmod(0o666)
    mount("--bind", scratch / "fuse", "/dev/fuse")

    needed = sorted({Path(sys.base_prefix).resolve(), Path(sys.prefix).resolve(), Path(__file__).resolve().parents[2]})
    closed = {
        folder: next((above for above in (*reversed(folder.parents), folder) if not above.stat().st_mode & 1), None)
        for folder in needed
    }
    stashes = {folder: scratch / str(number) for number, folder in enumerate(needed) if closed[folder]}
    for folder, stash in stashes.items():
        stash.mkdir()
        mount("--bind", folder, stash)
    for above in {closed[folder] for folder in stashes}:
        mount("-t", "tmpfs", "-o", "mode=755", "open", above)
    for folder, stash in stashes.items():
        # Member by member, since the folder itself may be the one that is closed.
        folder.mkdir(parents=True, exist_ok=True)
        for member in (member for member in stash.iterdir() if not member.is_symlink()):
            target = folder / member.name
            target.mkdir(exist_ok=True) if member.is_dir() else target.touch()
            mount("--bind", member, target)

    home = scratch / "home"
    home.mkdir()
    os.chown(home, NOBODY, NOBODY)
    os.chdir(home)
    os.setgroups([])
    os.setgid(NOBODY)
    os.setuid(NOBODY)
    os.execvpe(command[0], command, os.environ | {"HOME": str(home), "USER": "nobody", "LOGNAME": "nobody"})


if __name__ == "__main__":
    main(*sys.argv[1:])
