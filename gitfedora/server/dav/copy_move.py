"""Answer COPY and MOVE, among real files, temporary files and the past."""

import io
import os
import stat
from contextlib import suppress
from functools import partial

from starlette.responses import Response

from gitfedora.base import paths
from gitfedora.base.durable import try_chmod
from gitfedora.base.errors import InvalidInput
from gitfedora.interface import CHUNK, Entry
from gitfedora.interface.editor import Editor, Original
from gitfedora.server.dav import put_delete, times
from gitfedora.server.dav.addresses import INFINITY, Address, depth, destination
from gitfedora.server.dav.conditions import Conditions
from gitfedora.server.dav.drive import Drive
from gitfedora.server.dav.resources import Resource
from gitfedora.server.dav.temporary import Temporary
from gitfedora.server.refusal import Refusal
from gitfedora.server.states import State
from gitfedora.server.webac import READ, WRITE

MOST_COPIED = 10_000
_States = dict[bytes, State | None]  # None stands for a folder of the layout.
_Folders = dict[bytes, Entry]
_PLAIN_FOLDER = Original(Entry(paths.ROOT, "", stat.S_IFDIR), io.BytesIO, None)


def copy(drive: Drive, address: Address) -> Response:
    target = drive.path_to_change(destination(drive.exchange))
    conditions = Conditions(drive, address)
    is_deep = depth(drive.exchange, "0", INFINITY) == INFINITY
    mtime_ns = times.time_in_header(drive.exchange)
    drive.require_place(target, is_folder=drive.read(address).is_folder)

    def check() -> tuple[Resource, State | None]:
        """Return what is to be copied, and what it will replace. Raise unless the request may do that."""
        source = drive.read(address)
        if address.is_current or not address.names:
            _require_apart(drive.path_of(address), target, is_deep=is_deep)
        replaced = _check_target(drive, conditions, source, target)
        return source if is_deep else source._replace(members=tuple), replaced

    # The copy is written before the lock is taken. Under the lock all is judged anew, and what has changed is redone.
    source, _ = check()
    if drive.scratch.anchor(target) is None:
        with suppress(FileNotFoundError, NotADirectoryError):
            real, _, folders = _states_by_new_name(drive, source, target)
            drive.require_room(_size_of(real))
            drive.preparation.for_copy(_originals(drive, real, folders, target), target)
    with drive.editing() as editor:
        source, replaced = check()
        _copy(drive, editor, source, target)
        return _finish(drive, target, replaced, mtime_ns)


def move(drive: Drive, address: Address) -> Response:
    path = drive.path_to_change(address)
    conditions = Conditions(drive, address)
    named = destination(drive.exchange)
    target = drive.path_to_change(named)
    mtime_ns = times.time_in_header(drive.exchange)
    drive.require_right(path, WRITE)
    if target and drive.access.may(target, WRITE) and not paths.is_within(path, target):
        drive.preparation.for_removal(target)
    with drive.editing() as editor:
        present = put_delete.require_removable(drive, path)
        source = drive.read(address)
        if present.is_folder:
            depth(drive.exchange, INFINITY)
        # On a disk that ignores letter case, a move to the same path can change how the name is spelled.
        is_respelled = target == path and named.names[-1] not in (address.names[-1], paths.name(path))
        if is_respelled:
            target = paths.join(paths.parent(path), paths.name(named.path))
            replaced = None
            conditions.check(present)
        else:
            _require_apart(path, target, is_deep=True)
            replaced = _check_target(drive, conditions, source, target)
        conditions.require_unlocked(path, is_deep=True, changes_folder=True)
        _move(drive, editor, conditions, source, target)
        drive.locks.release(drive.locks.within(path))
        return _finish(drive, target, replaced, mtime_ns)


def _require_apart(source: bytes, target: bytes, *, is_deep: bool) -> None:
    """Raise if the source is at or beneath the target or, with `is_deep`, if the target is beneath the source."""
    if paths.is_within(source, target) or (is_deep and paths.is_within(target, source)):
        raise Refusal(403, "the source and the destination are the same, or one lies in the other", "Choose another.")


def _check_target(drive: Drive, conditions: Conditions, source: Resource, target: bytes) -> State | None:
    """Raise unless the request may put `source` at `target`. Return what it will replace, if anything."""
    overwrite = (drive.exchange.header("overwrite") or "T").strip().upper()
    if overwrite not in ("T", "F"):
        raise InvalidInput("Overwrite is neither T nor F", "Give one of the two.")
    if not target:
        raise Refusal(403, "current/ itself cannot be replaced", "Name something in it.")
    replaced = drive.require_place(target, is_folder=source.is_folder)
    conditions.check(source.state)
    if replaced and overwrite == "F":
        raise Refusal(412, "the destination exists", "Choose another name, or send Overwrite: T.")
    conditions.require_unlocked(target, is_deep=True, changes_folder=not replaced)
    return replaced


def _move(drive: Drive, editor: Editor, conditions: Conditions, source: Resource, target: bytes) -> None:
    """Move `source` to `target`, either of which may be temporary.

    A real file that moves to a temporary name is only copied there and hidden, so that history sees no deletion.
    """
    assert source.state
    path = source.state.path
    scratch = drive.scratch
    is_to_temporary = scratch.anchor(target) is not None
    if not isinstance(source.state, Temporary):
        if is_to_temporary:
            drive.access.require_all(drive.store.present_paths(path), READ)
            _copy(drive, editor, source, target)
            scratch.hide(path, target)
        else:
            _move_real(drive, editor, path, target)
        return
    # The source may stand in for a real file that was moved to its name, and has been hidden since.
    real = next((real for real, temporary in scratch.aside.items() if temporary == path), None)
    if real is None or is_to_temporary:
        _copy(drive, editor, source, target)
    elif real != target:
        _require_apart(real, target, is_deep=True)
        conditions.require_unlocked(real, is_deep=True)
        _move_real(drive, editor, real, target)
    scratch.remove(path)
    if real is not None and is_to_temporary:
        scratch.hide(real, target)
    elif real is not None:
        scratch.unhide(real)


def _move_real(drive: Drive, editor: Editor, source: bytes, target: bytes) -> None:
    """Move a file or folder within the store, after checking every right that this needs."""
    store = drive.store
    access = drive.access
    access.require_move(source, target)
    moving = store.present_paths(source)
    if store.spelled(target) != source and store.lstat(target):
        if len(moving) == 1 and not os.path.isdir(store.file(source)):
            access.require_copy({target: Entry(source, "")}, target)
        access.require_delete(target)
        # An ACL that arrives would govern the past of what it replaces.
        is_folder = os.path.isdir(store.file(source)) or os.path.isdir(store.file(target))
        if is_folder and any(access.acls.holder(name) is not None for name in moving):
            access.require_policy(target)
    # A policy goes by name, and so a move may start or stop the keeping of versions.
    policies = drive.exchange.rules.policies
    if access.is_restricted:
        for name in moving:
            is_folder = os.path.isdir(store.file(name))
            if policies.of(name, is_folder) != policies.of(paths.rebase(name, source, target), is_folder):
                access.require_policy(source)
                break
    editor.move(source, target, drive.preparation)
    drive.scratch.unhide(target)
    drive.scratch.follow(source, target)


def _copy(drive: Drive, editor: Editor, source: Resource, target: bytes) -> None:
    """Copy as much of `source` as the client may read to `target`. Temporary files in a folder stay temporary."""
    real, temporary, folders = _states_by_new_name(drive, source, target)
    drive.require_room(_size_of(real) + _size_of(temporary) - drive.preparation.staged_size)
    if real:
        editor.copy(_originals(drive, real, folders, target), target, drive.preparation)
        drive.scratch.unhide(target)
    drive.scratch.remove(target)
    _copy_to_temporary(drive, temporary)


def _states_by_new_name(drive: Drive, source: Resource, target: bytes) -> tuple[_States, _States, _Folders]:
    """Return what a copy of `source` at `target` is made from: the part that will be real, and the temporary part.

    The third result has the access that folders of the layout are to get.
    """
    found = source.walk(MOST_COPIED)
    if found is None:
        raise Refusal(403, f"one request copies at most {MOST_COPIED} files and folders", "Copy it in parts.")
    start = len(source.address.names)
    by_name = {paths.join(target, b"/".join(item.address.names[start:])): item for item in found}
    states = {name: item.state for name, item in by_name.items()}
    folders = {name: item.access for name, item in by_name.items() if item.access}
    drive.store.require_fitting(states)
    if drive.scratch.anchor(target) is not None:
        return {}, states, folders
    temporary: _States = {
        name: state
        for name, state in states.items()
        if isinstance(state, Temporary) and drive.scratch.anchor(name) is not None
    }
    return {name: state for name, state in states.items() if name not in temporary}, temporary, folders


def _size_of(states: _States) -> int:
    return sum(state.entry.size for state in states.values() if state)


def _originals(drive: Drive, states: _States, folders: _Folders, target: bytes) -> dict[bytes, Original]:
    """Return the originals of a copy into the store. Raise unless the client may make that copy, as a whole."""
    origins = {name: drive.scratch.origin(state) if state else None for name, state in states.items()}
    drive.access.require_copy(origins, target)
    has_descriptions = drive.store.has_descriptions()
    originals = dict.fromkeys(states, _PLAIN_FOLDER)
    for name, state in states.items():
        if isinstance(state, Temporary):
            originals[name] = Original(state.entry, state.open, None)
        elif state:
            is_described = has_descriptions or state.entry.description
            originals[name] = Original(state.entry, state.open, state.description if is_described else b"")
        elif name in folders:
            originals[name] = Original(folders[name], io.BytesIO, b"")
    return originals


def _copy_to_temporary(drive: Drive, states: _States) -> None:
    for name, state in states.items():
        if not state or state.is_folder:
            drive.scratch.make_folder(name)
            continue
        with state.open() as stream, drive.store.staged(iter(partial(stream.read, CHUNK), b"")) as file:
            os.utime(file, ns=(state.entry.mtime_ns, state.entry.mtime_ns))
            if not state.entry.is_symlink:
                try_chmod(file, state.entry.mode & 0o777 | stat.S_IRUSR)
            drive.scratch.put(name, file, drive.scratch.origin(state))


def _finish(drive: Drive, target: bytes, replaced: State | None, mtime_ns: int | None) -> Response:
    """Give the destination the client's time, release the locks beneath it, and return the response.

    A lock on the destination itself stays, and now covers what has arrived.
    """
    drive.locks.release(lock for lock in drive.locks.within(target) if lock.root != target)
    headers = {} if replaced else {"Location": drive.exchange.front.origin + drive.href_of(target)}
    with suppress(PermissionError):  # Only its owner may set a file's time.
        if (
            mtime_ns is not None
            and (arrived := drive.present(target))
            and times.set_time(drive.file_of(arrived), mtime_ns)
        ):
            headers |= times.ACCEPTED
    return Response(None, 204 if replaced else 201, headers)
