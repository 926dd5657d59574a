"""Find the store that a path belongs to, also when the path leads through a mount."""

import os
import stat
from pathlib import Path
from typing import NamedTuple

from gitfedora.base.errors import GitfedoraError
from gitfedora.base.mounts import mount_containing
from gitfedora.base.stamps import TAG_PREFIX, Stamp
from gitfedora.git.repository import Repository, is_repository
from gitfedora.worktree.kinds import contains_store, named_history, not_a_store, subfolder_histories


class Location(NamedTuple):
    root: Path
    path: str
    when: str | None = None  # It is set for a path inside one of a mount's views of the past.
    view: str = ""  # This is the name at the mount's top that the path leads through.


def locate(path: str | os.PathLike[str]) -> Location:
    """Return the store that `path` belongs to and its place there, or raise if it is in none."""
    given = Path(path).absolute()
    resolved = Path(os.path.realpath(given))
    # A symlink in a store is a resource itself, so the last name is followed only if that finds nothing.
    named = resolved if given.name in ("", "..") else Path(os.path.realpath(given.parent), given.name)
    for candidate in dict.fromkeys((named, resolved, Path(os.path.normpath(given)))):
        if location := _through_mount(candidate) or _in_folder(candidate):
            return location
    raise not_a_store(named)


def enclosing_store(path: Path) -> Path | None:
    """Return the nearest store at or above `path`. Plain git repositories on the way are passed over."""
    return next(filter(_is_store, (path, *path.parents)), None) or next(iter(subfolder_histories(path)), None)


def _in_folder(path: Path) -> Location | None:
    """Locate `path` in the nearest store or, failing that, in the nearest git repository."""
    root = enclosing_store(path) or next(filter(is_repository, (path, *path.parents)), None)
    if root and root.is_symlink():
        return Location(root.resolve(), str(path.relative_to(root)))
    return Location(root, str(path.relative_to(root))) if root else None


def _is_store(folder: Path) -> bool:
    git = folder / ".git"
    if named_history(folder):
        return True
    if not os.path.lexists(git):
        return False
    if os.path.exists(folder / ".gitfedora/format") or os.path.exists(git / "gitfedora/index.sqlite"):
        return True
    # In a clone whose checked-out branch is not the timeline, only a ref shows that it is a store.
    try:
        return contains_store(Repository(folder))
    except GitfedoraError:
        return False


def _through_mount(path: Path) -> Location | None:
    """Locate `path` in the store whose mount it leads through, or return None if there is no such mount."""
    mount = mount_containing(path)
    if not mount or not mount.is_ours:
        return None
    view, *names = path.relative_to(mount.point).parts or ("current",)
    names, when = _in_view(mount.point / view, names)
    return Location(Path(mount.source), "/".join(names) or ".", when, view)


def _in_view(top: Path, names: list[str]) -> tuple[list[str], str | None]:
    """Return the names in the store, and the time, that `names` stand for beneath a folder at a mount's top."""
    view = top.name
    if view.startswith(".Trash-"):
        return [view, *names], None
    if view.startswith("@"):
        return names, view[1:]
    if view in ("history", "labels"):
        depth = 4 if view == "history" else 1
        return names[depth:], names[depth - 1] if len(names) >= depth else None
    if view == "days":
        return names[2:], _stamp_of(top.joinpath(*names[:2]))
    if view == "changes":
        return _in_selection(top.joinpath(*names[:2]), names[2:])
    if view == "deleted":
        return _in_selection(top, names)
    return _in_versions(top, names) if view == "versions" else (names, None)


def _in_selection(top: Path, names: list[str]) -> tuple[list[str], str | None]:
    """Locate `names` in a folder that shows only some files. Its folders stand for no one time."""
    stamp = _stamp_of(top.joinpath(*names))
    if not stamp:
        return names, None
    # A file has its stamp in its name if a folder has its own.
    plain = names[-1].replace(f".{stamp}", "")
    return [*names[:-1], plain] if os.path.isdir(top.joinpath(*names[:-1], plain)) else names, stamp


def _in_versions(top: Path, names: list[str]) -> tuple[list[str], str | None]:
    for at, name in enumerate(names[:-1]):
        if name in ("@states", "@sittings") and (stamp := _stamp_of(top.joinpath(*names[: at + 2]))):
            return [*names[:at], *names[at + 2 :]], stamp
    if names and not os.path.isdir(top.joinpath(*names)) and (found := Stamp.find_all(names[-1])):
        return names[:-1], str(found[-1])
    return names, None


def _stamp_of(path: Path) -> str | None:
    """Return the stamp of the version at a path in a mount, or None if it stands for none."""
    try:
        status = os.lstat(path)
        if stat.S_ISLNK(status.st_mode):  # It can have no attributes, but its change time is its version's.
            return str(Stamp(status.st_ctime_ns // 10**6))
        return os.getxattr(path, "user.memento.tag").decode().removeprefix(TAG_PREFIX)
    except OSError:
        return None
