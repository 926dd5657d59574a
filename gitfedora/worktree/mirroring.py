"""Make the folder follow a change that came from history: in a replica, a fresh clone, or after an import."""

import os
import stat
from collections.abc import Mapping

from gitfedora.base import paths
from gitfedora.history.entries import Entry
from gitfedora.history.tree import TreeAt
from gitfedora.worktree.checkout import Checkout
from gitfedora.worktree.workspace import Workspace

Tree = Mapping[bytes, Entry]


def newest_state(workspace: Workspace) -> dict[bytes, Entry]:
    return {entry.path: entry for entry in TreeAt(workspace.db).walk(paths.ROOT, settings=True)}


def lay_out(workspace: Workspace, before: Tree, after: Tree) -> list[bytes]:
    """Write what differs between the two. Returns the paths left alone because they hold other bytes."""
    read, blocked = workspace.repository.objects.read, []
    changed = {path for path in {*before, *after} if path and _on_disk(before.get(path)) != _on_disk(after.get(path))}
    for path in {path for path in changed if paths.is_setting(path)}:
        workspace.settings.write(path, read(after[path].oid) if path in after and after[path].oid else None)
        changed.discard(path)
    for path in {*before, *after}:
        old, new = (side[path].description if path in side else "" for side in (before, after))
        if old != new:
            workspace.settings.set_description(path, read(new) if new else None)
    for path in [path for path in changed if all(path in side and side[path].is_folder for side in (before, after))]:
        changed.discard(path)
        if (status := workspace.lstat(path)) and stat.S_ISDIR(status.st_mode):
            os.chmod(workspace.file(path), stat.S_IMODE(after[path].mode))
    subtrees: dict[bytes, list[bytes]] = {}
    for path in changed:
        top = next((folder for folder in reversed(list(paths.ancestors(path))) if folder in changed), path)
        subtrees.setdefault(top, []).append(path)
    for top, members in sorted(subtrees.items()):
        held, wanted = (
            {paths.rebase(path, top, paths.ROOT): side[path] for path in members if path in side}
            for side in (before, after)
        )
        if workspace.blocker(top) is not None:
            blocked.append(top)
            continue
        workspace.make_folders_above(top if wanted else paths.ROOT)
        checkout = Checkout(workspace.repository, workspace.file(top), held)
        checkout.make_match(wanted)
        blocked += [paths.join(top, path) for path in checkout.blocked]
    return blocked


def _on_disk(entry: Entry | None) -> tuple[int, str] | None:
    return (entry.mode, entry.oid) if entry else None
