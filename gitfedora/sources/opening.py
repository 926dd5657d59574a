"""Tell what kind of source a folder is, and read it as revisions."""

from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote

from gitfedora.base import paths
from gitfedora.base.errors import InvalidInput, NotFound
from gitfedora.sources import fedora6, ocfl
from gitfedora.sources.dated_copies import ReadTime, dated_folders, read_copies
from gitfedora.sources.model import Item, Omit, Revision, changes_between, in_order, is_safe


def open_source(top: Path, read_time: ReadTime, omit: Omit) -> tuple[str, Iterator[Revision]]:
    """Its kind, `ocfl` or `copies`, and its revisions. Those of one resource come oldest first."""
    if not top.is_dir():
        raise NotFound(f"{paths.show(top)} is not a folder", "Give a folder. Unpack an archive first.")
    if ocfl.is_object(top) or ocfl.is_storage_root(top):
        objects = ocfl.read_objects(top, omit)
        return "ocfl", (
            revision for item in objects for revision in in_order(_revisions(item, ocfl.is_object(top), omit))
        )
    if not (copies := dated_folders(top, read_time, omit)):
        raise InvalidInput(
            f"{paths.show(top)} is no OCFL object or storage root, and has no folders with clear dates in their names",
            "Name each copy like backup-2024-01-31, with the year first.",
        )
    return "copies", in_order(read_copies(copies, omit))


def _revisions(source: ocfl.OcflObject, is_alone: bool, omit: Omit) -> Iterator[Revision]:
    folder = b"" if is_alone else quote(source.id, safe=" :@,+=()", errors="replace").encode()
    before: dict[bytes, Item] = {}
    for version in source.versions:
        try:
            if fedora6.ROOT_HEADER in version.files:
                after = fedora6.resources_in(version.files, omit)
            elif is_alone or is_safe(folder):
                after = {paths.join(folder, path): item for path, item in version.files.items()}
            else:
                raise ValueError("its id cannot be a folder's name")
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            omit(source.id, f"a version cannot be read: {error}", True)
            continue
        changes = changes_between(before, after)
        # OCFL has no folders of its own: one goes with its last file.
        emptied = _folders(before) - _folders(after) - after.keys()
        yield Revision(
            version.ms,
            version.author,
            version.message,
            changes | dict.fromkeys(emptied if fedora6.ROOT_HEADER not in version.files else ()),
        )
        before = after


def _folders(items: dict[bytes, Item]) -> set[bytes]:
    return {folder for path in items for folder in paths.ancestors(path) if folder}
