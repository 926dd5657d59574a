"""OCFL 1.0 and 1.1 objects and storage roots."""

import hashlib
import json
import os
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

from gitfedora.base.paths import show
from gitfedora.base.stamps import to_ms
from gitfedora.sources.model import FILE_MODE, Item, Omit, is_safe

MAX_INVENTORY_BYTES = 256 * 2**20
_OBJECT_MARKS = ("0=ocfl_object_1.0", "0=ocfl_object_1.1")
_ROOT_MARKS = ("0=ocfl_1.0", "0=ocfl_1.1")


class ObjectVersion(NamedTuple):
    ms: int
    author: str | None
    message: str
    files: dict[bytes, Item]  # By logical path.


class OcflObject(NamedTuple):
    id: str
    versions: list[ObjectVersion]


def is_object(folder: Path) -> bool:
    return any((folder / mark).is_file() for mark in _OBJECT_MARKS)


def is_storage_root(folder: Path) -> bool:
    return any((folder / mark).is_file() for mark in _ROOT_MARKS)


def read_objects(top: Path, omit: Omit) -> Iterator[OcflObject]:
    for name, subfolders, _ in os.walk(top, onerror=lambda error: omit(str(error.filename), "cannot be read", True)):
        folder = Path(name)
        subfolders[:] = sorted(sub for sub in subfolders if folder != top or sub != "extensions")
        if is_object(folder):
            subfolders.clear()
            try:
                yield _read_object(folder, omit)
            except (
                OSError,
                ValueError,
                LookupError,
                TypeError,
                AttributeError,
                OverflowError,
                RecursionError,
            ) as error:
                omit(str(folder), f"its inventory cannot be used: {type(error).__name__}: {error}", True)


def _read_object(folder: Path, omit: Omit) -> OcflObject:
    file = _inside(folder, "inventory.json")
    if not file or file.stat().st_size > MAX_INVENTORY_BYTES:
        raise ValueError(f"it is missing, or larger than {MAX_INVENTORY_BYTES >> 20} MiB")
    data = file.read_bytes()
    inventory = json.loads(data)
    algorithm, name = inventory["digestAlgorithm"], str(inventory["id"])
    sidecar = _inside(folder, f"inventory.json.{algorithm}") if algorithm in ("sha512", "sha256") else None
    if not sidecar or sidecar.read_text().split()[0].lower() != hashlib.new(algorithm, data).hexdigest():
        raise ValueError("it does not match its digest")
    for extension in sorted(folder.glob("extensions/*")):
        omit(name, f"the extension {extension.name} is not read", False)
    manifest = {digest.lower(): _inside(folder, names[0]) for digest, names in inventory["manifest"].items()}
    versions = []
    for _, version in sorted(inventory["versions"].items(), key=lambda item: int(item[0][1:])):
        files = {}
        for digest, logical in (
            (digest.lower(), logical) for digest, names in version["state"].items() for logical in names
        ):
            content = manifest[digest]
            if not is_safe(logical.encode()):
                omit(f"{name} {logical}", "the path is unsafe", True)
            else:
                files[logical.encode()] = Item(FILE_MODE, os.fsencode(content or ""), (algorithm, digest))
        created = datetime.fromisoformat(version["created"].upper())
        ms = to_ms(created if created.tzinfo else created.replace(tzinfo=UTC))
        versions.append(ObjectVersion(ms, _author(version.get("user")), str(version.get("message") or ""), files))
    return OcflObject(name, versions)


def _inside(folder: Path, relative: str) -> Path | None:
    """A regular file of the object, reached by no symlink and no dot segment."""
    file = folder / relative
    return file if is_safe(relative.encode()) and file.resolve() == file and file.is_file() else None


def _author(user: Any) -> str | None:
    if not user:
        return None
    name, address = (re.sub("[<>]", "", show(str(user.get(key) or "")))[:200].strip() for key in ("name", "address"))
    return f"{name or 'unknown'} <{address.removeprefix('mailto:')}>"
