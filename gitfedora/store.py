"""`Store`: the front of the library. It only translates; `operations` does the work.

Operations are imported when first used, so that reading one old file starts quickly.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime, tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, Self

from gitfedora.base.errors import InvalidInput, storage_errors
from gitfedora.base.paths import parse
from gitfedora.operations.reading import browsing
from gitfedora.worktree.workspace import Workspace

if TYPE_CHECKING:
    from gitfedora.history.entries import Entry
    from gitfedora.history.trail import Event
    from gitfedora.history.versions import Version
    from gitfedora.operations.checking.status import Status
    from gitfedora.operations.checking.verifying import Verification
    from gitfedora.operations.copying.importing import Imported
    from gitfedora.operations.editing.outcome import Restored
    from gitfedora.operations.editing.snapshot import Snapshot
    from gitfedora.operations.placing.recovering import Recovered
    from gitfedora.operations.placing.relocating import Relocated
    from gitfedora.operations.placing.uninit import Uninitialised
    from gitfedora.operations.reading.diff import Difference
    from gitfedora.operations.removing.compacting import Compacted
    from gitfedora.operations.removing.limiting import Limited
    from gitfedora.operations.removing.measuring import Space
    from gitfedora.operations.removing.secrets import Erased
    from gitfedora.operations.writing.trailing import Trailer
    from gitfedora.worktree.limits import Limit, Retention
    from gitfedora.worktree.writer import Writer

PathLike = str | bytes | os.PathLike[str]
When = str | datetime


class Store:
    """A versioned folder. Use one instance per thread; any number may share a folder.

    Any other git repository opens too, for reading: its first-parent commits are the versions.

    Paths are relative to the folder, and `"."` is the folder itself. `author` is `Name <email>`, by
    default git's user. `zone` is that of times written without one, by default the system's.
    """

    def __init__(
        self,
        root: PathLike,
        *,
        author: str | None = None,
        clock: Callable[[], datetime] | None = None,
        zone: tzinfo | None = None,
    ) -> None:
        self._trailer: Trailer | None = None
        with storage_errors():
            self._workspace = Workspace.open(_real(root), author, clock, zone)

    @classmethod
    def init(
        cls,
        root: PathLike,
        *,
        author: str | None = None,
        clock: Callable[[], datetime] | None = None,
        zone: tzinfo | None = None,
        history: PathLike | None = None,
        in_git: bool = False,
    ) -> Self:
        """Make `root` a store, if it is not one, record what is there, and open it.

        History goes in the folder `history` if that is given. In a git project it otherwise goes beside the project's
        own or, with `in_git`, among its branches.
        """
        from gitfedora.operations.editing.snapshot import require_none_waiting
        from gitfedora.operations.placing.init import init

        with storage_errors():
            require_none_waiting(init(_real(root), author, clock, None if history is None else _real(history), in_git))
        return cls(root, author=author, clock=clock, zone=zone)

    @property
    def root(self) -> Path:
        return self._workspace.root

    def snapshot(self, *paths: PathLike, message: str = "", label: str | None = None, only: bool = False) -> Snapshot:
        """Record `paths`, or everything. With `only`, a folder is recorded without its members' changes.

        If files have to wait for disk space, the rest is recorded and `StorageError` is raised.
        """
        from gitfedora.operations.editing.snapshot import require_none_waiting, snapshot

        with self._writing() as writer:
            result = snapshot(writer, sorted({parse(path) for path in paths or ["."]}), message, label, only)
        return require_none_waiting(result)

    def status(self) -> Status:
        from gitfedora.operations.checking.status import status

        with storage_errors():
            return status(self._workspace)

    def log(
        self, path: PathLike = ".", *, since: When | None = None, until: When | None = None, limit: int | None = None
    ) -> list[Version]:
        """The versions of `path`, newest first, traced through renames."""
        if limit is not None and not 0 <= limit < 2**63:
            raise InvalidInput(f"{limit} is not a number of versions", "Give zero or more.")
        with storage_errors():
            return browsing.log(self._workspace, parse(path), since, until, limit)

    def version(self, path: PathLike = ".", at: When | None = None, *, strict: bool = False) -> Version:
        """The newest version at or before `at`; else the oldest or, with `strict`, `NotFound`."""
        with storage_errors():
            return browsing.version(self._workspace, parse(path), at, strict)

    def ls(
        self, path: PathLike = ".", at: When | None = None, *, deleted: bool = False, strict: bool = False
    ) -> list[Version]:
        """The version of each member that a folder had at `at`. With `deleted`, of former members too."""
        with storage_errors():
            return browsing.members(self._workspace, parse(path), at, deleted, strict)

    def open(self, path: PathLike, at: When | None = None, *, strict: bool = False) -> BinaryIO:
        """A seekable stream of a file's bytes, or a symlink's text, as `version` chooses them."""
        with storage_errors():
            return browsing.open_version(self._workspace, parse(path), at, strict)

    def read(self, path: PathLike, at: When | None = None, *, strict: bool = False) -> bytes:
        with self.open(path, at, strict=strict) as stream, storage_errors():
            return stream.read()

    def diff(self, path: PathLike = ".", start: When | None = None, end: When | None = None) -> Iterator[Difference]:
        """What changed from `start` (default: the newest version) to `end` (default: the files on disk)."""
        from gitfedora.operations.reading.diff import diff

        with storage_errors():
            return diff(self._workspace, parse(path), start, end)

    def restore(
        self,
        path: PathLike,
        at: When | None = None,
        *,
        to: PathLike | None = None,
        allow_delete: bool = False,
        message: str = "",
    ) -> Restored:
        """Make `path`, or the place `to`, as `path` was at `at`: by default, when it last existed.

        `to` is absolute or relative to the store. If `path` was deleted at that time, `allow_delete`
        deletes it again.
        """
        from gitfedora.operations.editing.restore import copy_out, restore

        destination = None
        if to is not None:
            given = self.root / os.fsdecode(to)
            destination = _real(given) if given.name == ".." else _real(given.parent) / given.name
        if destination and not destination.is_relative_to(self.root):
            with storage_errors():
                return copy_out(self._workspace, parse(path), at, destination)
        place = parse(destination.relative_to(self.root)) if destination else None
        with self._writing() as writer:
            return restore(writer, parse(path), at, place, allow_delete, message)

    def label(self, path: PathLike, name: str, at: When | None = None) -> Version:
        """Name the version of `path` at `at`, by default the newest."""
        from gitfedora.operations.editing.labelling import add_label

        with self._writing() as writer:
            return add_label(writer, parse(path), name, at)

    def unlabel(self, path: PathLike, name: str) -> Version:
        from gitfedora.operations.editing.labelling import remove_label

        with self._writing() as writer:
            return remove_label(writer, parse(path), name)

    def put(
        self,
        path: PathLike,
        content: bytes | BinaryIO,
        at: When | None = None,
        *,
        mode: int | None = None,
        message: str = "",
        force: bool = False,
    ) -> Version | None:
        """Write the current file, or with `at` add a version at that past time. `mode` serves for a new file.

        Returns the new version; None if the content is the same or the policy makes none. A file that no version can
        hold, such as an ignored one, is overwritten only with `force`.
        """
        from gitfedora.operations.editing.putting import put

        chunks = [content] if isinstance(content, bytes) else iter(lambda: content.read(2**20), b"")
        with self._changing() as workspace:
            return put(workspace, parse(path), chunks, at, mode, message, force)

    def policy(self, path: PathLike = ".") -> str:
        """`auto`, `manual`, `replace` or `off`."""
        from gitfedora.operations.editing.policy import policy_of

        with storage_errors():
            return policy_of(self._workspace, parse(path))

    def policies(self) -> dict[str, str]:
        """The policy of each path or glob that has a rule of its own."""
        from gitfedora.operations.editing.policy import list_rules

        with storage_errors():
            return list_rules(self._workspace)

    def set_policy(self, path: PathLike, policy: str | None, *, message: str = "") -> None:
        """`path` may be a glob. None removes its rule."""
        from gitfedora.operations.editing.policy import set_policy

        with self._writing() as writer:
            set_policy(writer, parse(path), policy, message)

    def forget(
        self,
        path: PathLike | Sequence[PathLike] = ".",
        at: When | None = None,
        *,
        since: When | None = None,
        until: When | None = None,
        all: bool = False,
        old: bool = False,
        containing: str | None = None,
        force: bool = False,
        dry_run: bool = False,
        message: str = "",
    ) -> list[Version]:
        """Remove the one version made `at` a time, a range, `all`, the `old` or those `containing` a text.

        `path` may be a glob, or a list of paths and globs. A version is old unless it is current or a label shows it.
        The newest needs `force`. Returns what was removed.
        """
        from gitfedora.operations.removing.forgetting import Which, choose_to_forget, matching

        targets = [path] if isinstance(path, str | bytes | os.PathLike) else path

        def choose() -> list[Entry]:
            found = [path for target in targets for path in matching(self._workspace.db, parse(target))]
            return choose_to_forget(self._workspace, found, Which(at, since, until, all, old, containing), force)

        return self._remove("forget", choose, message, dry_run)

    def thin(
        self, path: PathLike = ".", *, keep: Retention | None = None, dry_run: bool = False, message: str = ""
    ) -> list[Version]:
        """Forget the versions that the retention rule does not keep, and return them."""
        from gitfedora.operations.removing.thinning import choose_to_thin
        from gitfedora.worktree.limits import Retention

        def choose() -> list[Entry]:
            return choose_to_thin(self._workspace, parse(path), keep or Retention())

        return self._remove("thin", choose, message, dry_run)

    def compact(self, *, message: str = "", dry_run: bool = False) -> Compacted:
        """Erase the bytes of forgotten and replaced versions, and fold large files. Commit ids change."""
        from gitfedora.operations.removing.compacting import compact, foresee_compaction

        with storage_errors():
            return foresee_compaction(self._workspace) if dry_run else compact(self._workspace, message)

    def erase(self, containing: str | None = None, *, message: str = "") -> Erased:
        """Compact, here and on the backups, and say what remains. With `containing`, also where else that text is."""
        from gitfedora.operations.removing.secrets import erase

        with storage_errors():
            return erase(self._workspace, containing, message)

    def du(self, path: PathLike = ".") -> Space:
        """What the versions of `path` and of all beneath it take, and what forgetting the old ones would free."""
        from gitfedora.operations.removing.measuring import measure

        with storage_errors():
            return measure(self._workspace, parse(path))

    def limit(self) -> Limit:
        from gitfedora.worktree.limits import read_limit

        with storage_errors():
            return read_limit(self._workspace.settings)

    def set_limit(self, limit: Limit, *, message: str = "") -> None:
        """A watcher keeps it from now on. `Limit()` is none."""
        from gitfedora.operations.removing.limiting import set_limit

        with self._writing() as writer:
            set_limit(writer, limit, message)

    def foresee_limit(self, limit: Limit | None = None) -> Limited:
        """What `limit`, by default the store's own, would forget now. Nothing is changed."""
        from gitfedora.operations.removing.limiting import foresee_limit

        with storage_errors():
            return foresee_limit(self._workspace, limit or self.limit())

    def apply_limit(self) -> Limited:
        """Thin and compact as far as the store's limit asks, as a watcher does."""
        from gitfedora.operations.removing.limiting import keep_limit

        with self._changing() as workspace:
            return keep_limit(workspace)

    def description(
        self, path: PathLike, at: When | None = None, *, format: str = "turtle", strict: bool = False
    ) -> str:
        """The resource's RDF as `turtle`, `json-ld`, `ntriples` or `rdfxml`. Its subject is `info:fedora/PATH`."""
        from gitfedora.operations.editing.describing import read_description
        from gitfedora.rdf.ntriples import resolve
        from gitfedora.rdf.printing import print_triples

        with storage_errors():
            return print_triples(
                resolve(read_description(self._workspace, parse(path), at, strict), parse(path)), format
            )

    def set_description(
        self, path: PathLike, rdf: str | bytes, *, format: str | None = None, message: str = ""
    ) -> Version | None:
        """Replace the description. In `rdf`, `<>` is the resource. Returns the new version, if one is made."""
        from gitfedora.rdf.parsing import parse_description

        parsed = parse_description(rdf, format, parse(path))
        return self._describe(path, lambda _: parsed, message)

    def update_description(self, path: PathLike, sparql: str | bytes, *, message: str = "") -> Version | None:
        """Edit the description by SPARQL Update."""
        from gitfedora.rdf.editing import apply_update

        return self._describe(path, lambda stored: apply_update(stored, sparql, parse(path)), message)

    def set_terms(
        self, path: PathLike, terms: Mapping[str, str | Sequence[str]], *, message: str = ""
    ) -> Version | None:
        """Set Dublin Core terms, as in `{"title": "Harbour"}`. An empty value removes a term."""
        from gitfedora.rdf.editing import set_terms

        return self._describe(path, lambda stored: set_terms(stored, terms, parse(path)), message)

    def find(self, query: str, at: When | None = None) -> list[Version]:
        """The version at `at` of each resource that meets every condition, as in `mDate<=2003 title~harbour`."""
        from gitfedora.operations.reading.finding import find

        with storage_errors():
            return find(self._workspace, query, at)

    def audit(self, path: PathLike = ".") -> list[Event]:
        """Everything done to `path` and beneath it, newest first."""
        from gitfedora.operations.reading.audit import audit

        with storage_errors():
            return audit(self._workspace, parse(path))

    def events(self, after: str | None = None, *, follow: bool = False) -> Iterator[Event]:
        """The audit trail from the cursor `after` on, oldest first. With `follow` it never ends."""
        from gitfedora.operations.reading.audit import events

        with storage_errors():
            return events(self._workspace, after, follow)

    def verify(self, *, repair: bool = False) -> Verification:
        """Rehash stored content, and check timeline, tags and index against each other."""
        from gitfedora.operations.checking.verifying import verify

        with storage_errors():
            return verify(self._workspace, repair)

    def push(self, remote: PathLike | None = None, *, auto: bool = False, encrypt: str | None = None) -> bool:
        """Send the history to a git remote, a path or a URL. Returns whether that lacked anything.

        With `auto`, a watcher goes on doing so. A new backup can be encrypted to the GnuPG key `encrypt`.
        """
        from gitfedora.operations.copying.backups import choose_backup
        from gitfedora.operations.copying.pushing import push
        from gitfedora.operations.copying.remotes import push_automatically

        target = remote if remote is None or isinstance(remote, str) else os.fsdecode(os.path.abspath(remote))
        with storage_errors():
            self._workspace.require_writable()
            name = choose_backup(self._workspace, target, encrypt)
            if auto:
                push_automatically(self._workspace, name)
            return push(self._workspace, name, may_prompt=True)

    @staticmethod
    def recover(source: PathLike, root: PathLike, *, encrypted: bool = False) -> Recovered:
        """Make the new or empty folder `root` a store with the files and history of a backup, or of a history apart."""
        from gitfedora.operations.placing.recovering import recover

        with storage_errors():
            return recover(os.fsdecode(source), _real(root), is_encrypted=encrypted)

    def import_history(self, source: PathLike, into: PathLike = ".") -> Imported:
        """Add the versions in an OCFL object or storage root, a Fedora 6 storage root, or a folder of dated copies."""
        from gitfedora.operations.copying.importing import import_history

        with self._changing() as workspace:
            return import_history(workspace, _real(source), parse(into))

    def relocate(self, to: PathLike | None = None, *, beside: bool = False, inside: bool = False) -> Relocated:
        """Move the history to the folder `to`, `beside` the project's own, or `inside` the folder's `.git`."""
        from gitfedora.operations.placing.relocating import relocate

        if [to is not None, beside, inside].count(True) != 1:
            raise InvalidInput("say where the history should go", "Give a folder, --beside or --inside.")
        old, place = self._workspace, None if to is None else _real(to)
        author = old.author
        with storage_errors():
            self.close()
            try:
                return relocate(old.root, place, inside=inside, author=author, clock=old.clock)
            finally:
                self._workspace = Workspace.open(old.root, author, old.clock, old.zone)

    def uninit(self, *, keep_history: PathLike | None = None, dry_run: bool = False) -> Uninitialised:
        """Leave only the user's files. History is deleted for good, or moved to the folder `keep_history`."""
        from gitfedora.operations.placing.uninit import uninit

        workspace, place = self._workspace, None if keep_history is None else _real(keep_history)
        if self._trailer:
            self._trailer.finish()
        with storage_errors():
            return uninit(workspace.root, place, dry_run=dry_run, author=workspace.author, clock=workspace.clock)

    def git(self, *arguments: str) -> bytes:
        """Run git on the history, wherever that is, and return what it prints."""
        with storage_errors():
            return self._workspace.repository.git.run_for_user(arguments)

    def close(self) -> None:
        if self._trailer:
            self._trailer.finish()
        self._workspace.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _describe(self, path: PathLike, edit: Callable[[bytes], bytes], message: str) -> Version | None:
        from gitfedora.operations.editing.describing import change_description

        with self._writing() as writer:
            return change_description(writer, parse(path), edit, message)

    def _remove(self, action: str, choose: Callable[[], list[Entry]], message: str, dry_run: bool) -> list[Version]:
        from gitfedora.operations.removing.forgetting import list_chosen, remove_versions

        if dry_run:
            with storage_errors(), self._workspace.timeline.reading() as db:
                return list_chosen(db, choose())
        with self._writing() as writer:
            return remove_versions(writer, action, choose(), message)

    @contextmanager
    def _writing(self) -> Iterator[Writer]:
        from gitfedora.operations.writing.recording import writing

        with self._changing() as workspace, writing(workspace) as writer:
            yield writer

    @contextmanager
    def _changing(self) -> Iterator[Workspace]:
        from gitfedora.operations.writing.trailing import Trailer

        with storage_errors():
            yield self._workspace
        self._trailer = self._trailer or Trailer()
        self._trailer.after_change(self._workspace)


def _real(path: PathLike) -> Path:
    return Path(os.fsdecode(os.path.realpath(path)))
