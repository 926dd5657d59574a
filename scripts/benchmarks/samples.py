"""Make the folders and stores that are measured."""

import os
import random
import shutil
import stat
import sysconfig
import tempfile
from collections.abc import Callable
from contextlib import closing
from datetime import UTC, datetime, timedelta
from functools import cached_property
from pathlib import Path

from benchmarks.figures import run
from gitfedora import Store
from gitfedora.base import paths
from gitfedora.base.actions import Action, Operation
from gitfedora.base.locks import Lock
from gitfedora.base.stamps import Stamp, to_ms
from gitfedora.git.objects import trees
from gitfedora.git.objects.batch import Batch
from gitfedora.history.format.commit_text import build_commit
from gitfedora.history.format.entries import DEFAULT_FOLDER_MODE, IMPLIED, Entry
from gitfedora.history.format.record import Record
from gitfedora.history.queries.sequence import last_record
from gitfedora.worktree.kinds import state_dir_of
from gitfedora.worktree.workspace import Workspace
from gitfedora.worktree.writer import Writer, take_writer

FIRST_DAY = datetime(2020, 1, 1, tzinfo=UTC)
BETWEEN_VERSIONS = timedelta(minutes=10)
NOTES = [f"notes/{number // 100}/{number // 10 % 10}/{number % 10}.txt" for number in range(1000)]
_VERSIONS_PER_PACK = 50_000
_LETTERS = random.Random(0)
_WORDS = ["".join(_LETTERS.choices("abcdefghijklmnopqrstuvwxyz", k=_LETTERS.randint(2, 9))) for _ in range(2000)]


def prose(noise: random.Random, lines: int) -> bytes:
    return "".join(" ".join(noise.choices(_WORDS, k=10)) + "\n" for _ in range(lines)).encode()


def write(file: Path, data: bytes) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_bytes(data)


def copy(source: Path, target: Path) -> Path:
    """Copy the contents of `source` into `target`, which may exist already, and return `target`."""
    run("cp", "-a", f"{source}/.", target)
    return target


def wait_for_housekeeping(root: Path) -> None:
    state_dir = state_dir_of(root)
    if Lock.HOUSEKEEPING.is_taken(state_dir):
        Lock.HOUSEKEEPING.take(state_dir).release()


class Samples:
    """`Samples` makes each shared sample once, when first needed. `scale` is 1 for the sizes that the targets name."""

    def __init__(self, scratch: Path, scale: float, runs: int) -> None:
        self._scratch = scratch
        self._scale = scale
        self.runs = runs

    def scaled(self, count: int) -> int:
        return max(round(count * self._scale), 1)

    def new_folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self._scratch))

    @cached_property
    def real_tree(self) -> Path:
        """Return a copy of Python's standard library. At a scale of 1/N, it has every Nth file."""
        library = Path(sysconfig.get_path("stdlib"))
        root = self.new_folder()
        names = (file.relative_to(library) for file in sorted(library.rglob("*")) if file.is_file())
        wanted = [name for name in names if not {"site-packages", "__pycache__"} & set(name.parts)]
        for name in wanted[:: round(1 / self._scale)]:
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(library / name, root / name)
        return root

    @cached_property
    def small_files(self) -> Path:
        return self.files(self.scaled(100_000))

    def files(self, count: int) -> Path:
        """Return a new folder with that many text files of about 600 bytes, 100 to a subfolder."""
        root = self.new_folder()
        noise = random.Random(1)
        for number in range(count):
            write(root / f"{number // 10_000}/{number // 100 % 100}/{number % 100}.txt", prose(noise, 9))
        return root

    @cached_property
    def large_file(self) -> Path:
        """Return a folder whose one file, `large`, has 1 GiB that does not compress."""
        root = self.new_folder()
        with (root / "large").open("wb") as file:
            for _ in range(self.scaled(1024)):
                file.write(os.urandom(2**20))
        return root

    @cached_property
    def long_history(self) -> Path:
        return self.history(self.scaled(100_000))

    def history(self, versions: int) -> Path:
        """Return a new store of `NOTES` with that many commits, each of one file, made in bulk and then tidied."""
        noise = random.Random(2)
        texts = {name: prose(noise, 9) for name in NOTES}
        return self._store_with_edits(texts, lambda text: text.partition(b"\n")[2] + prose(noise, 1), versions)

    def one_long_file(self, versions: int) -> Path:
        """Return a new store of one file with 1,000 lines. Each version rewrites any line but the first."""
        noise = random.Random(3)

        def edit(text: bytes) -> bytes:
            lines = text.splitlines(keepends=True)
            lines[noise.randrange(1, len(lines))] = prose(noise, 1)
            return b"".join(lines)

        return self._store_with_edits({NOTES[0]: prose(noise, 1000)}, edit, versions)

    def _store_with_edits(self, texts: dict[str, bytes], edit: Callable[[bytes], bytes], versions: int) -> Path:
        root = self.new_folder()
        for name, text in texts.items():
            write(root / name, text)
        Store.init(root, clock=lambda: FIRST_DAY).close()
        with closing(Workspace.open(root)) as workspace, take_writer(workspace, catch_up=False) as writer:
            _add_edits(writer, texts, edit, versions - 1)
        for name, text in texts.items():
            write(root / name, text)
        run("gitfedora", "snapshot", cwd=root)
        wait_for_housekeeping(root)
        return root


def _add_edits(writer: Writer, texts: dict[str, bytes], edit: Callable[[bytes], bytes], count: int) -> None:
    """Write that many commits straight into git, each with an edit of one file, and update `texts` to match.

    That is several times as quick as recording them. The index catches up afterwards.
    """
    workspace = writer.workspace
    start, top = last_record(writer.db)
    read = workspace.timeline.trees
    tip = start or ""
    author = workspace.author
    names = list(texts)
    folders = {folder for name in texts for folder in paths.ancestors(name.encode())}
    members = {folder: dict(read.members(read.find(top, folder))) for folder in folders}
    for first in range(1, count + 1, _VERSIONS_PER_PACK):
        with writer.batch() as batch:
            workspace.repository.objects._packs = {}  # All objects are new, so none need be looked for.
            for number in range(first, min(first + _VERSIONS_PER_PACK, count + 1)):
                name = names[number % len(names)]
                ms = to_ms(FIRST_DAY + number * BETWEEN_VERSIONS)
                texts[name] = edit(texts[name])
                path = name.encode()
                record = _record_of_edit(author, path, texts[name], ms, batch)
                node = trees.FILE, bytes.fromhex(record.entries[-1].oid)
                for folder in paths.ancestors(path):
                    members[folder][paths.name(path)] = node
                    top = batch.add("tree", trees.serialise(members[folder]))
                    path = folder
                    node = (trees.FOLDER, bytes.fromhex(top))
                tip = batch.add("commit", build_commit(record, top, (tip,)).serialise())
            batch.flush()
    writer.move_branch(start, tip)


def _record_of_edit(author: str, path: bytes, text: bytes, ms: int, batch: Batch) -> Record:
    entries = [
        Entry(folder, Action.MODIFY, DEFAULT_FOLDER_MODE, 0, ms * 10**6, flags=IMPLIED)
        for folder in paths.ancestors(path)
    ]
    entries.append(Entry(path, Action.MODIFY, stat.S_IFREG | 0o644, len(text), ms * 10**6, batch.add("blob", text)))
    return Record(Operation.AUTO, ms, author, stamp=Stamp(ms), entries=sorted(entries))
