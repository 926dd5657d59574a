"""Carry out "Save a copy" on a selection: copy past versions to a folder, under their own names."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from gitfedora import Store
from gitfedora.base.errors import Conflict, InvalidInput
from gitfedora.base.mounts import mount_containing
from gitfedora.base.paths import show
from gitfedora.interface.mount_support import locate
from gitfedora.views.nodes import marked_name
from gitfedora_mount.desktop.selection import Chosen, chosen_versions


def save_copies(selection: Sequence[str], folder: Path) -> Iterator[str]:
    """Copy each selected file or folder into `folder`, and yield the lines that tell of it. Nothing is replaced."""
    chosen = [(name, list(chosen_versions(name))) for name in selection]
    real_folder = _real_folder(folder)
    for name, versions in chosen:
        root, path, _, _ = locate(name)
        is_folder = os.path.isdir(name) and not os.path.islink(name)
        copy = _free_name(real_folder, (root / path).name, is_folder=is_folder)
        with Store(root) as store:
            for version in versions:
                yield from _copy(store, version, Path(name).absolute(), copy)
        yield f"Saved {show(folder / copy.name)}."


def _copy(store: Store, version: Chosen, shown_top: Path, copy: Path) -> Iterator[str]:
    """Copy a version to the place in `copy` that it has in `shown_top`, and yield any warnings."""
    inside = version.shown_at.relative_to(shown_top)
    for above in reversed(inside.parents):
        (copy / above).mkdir((shown_top / above).stat().st_mode & 0o777 | 0o700, exist_ok=True)
    result = store.restore(version.path, version.when, to=copy / inside)
    yield from (f"{show(warning)}." for warning in result.warnings)
    if result.incomplete:
        raise Conflict(f"the copy at {show(copy)} is not whole", "Remove it, and choose another folder.")


def _real_folder(folder: Path) -> Path:
    """Return where `folder` is on the disk. A restore cannot write to its own store through the mount."""
    if not folder.is_dir():
        raise InvalidInput(f"{show(folder)} is not a folder", "Choose one for the copy.")
    mount = mount_containing(folder.resolve())
    if not mount or not mount.is_ours:
        return folder.resolve()
    root, path, _, view = locate(folder.resolve())
    if view != "current":
        raise InvalidInput(f"{show(folder)} is in the past, which cannot be changed", "Choose another folder.")
    return root / path


def _free_name(folder: Path, name: str, *, is_folder: bool) -> Path:
    """Return the path for `name` in `folder`, with a number in it if the name is taken."""
    path = folder / name
    number = 1
    while os.path.lexists(path):
        number += 1
        path = folder / os.fsdecode(marked_name(os.fsencode(name), b" (%d)" % number, is_folder=is_folder))
    return path
