"""Users and their hashed passwords, in a file outside the versioned tree."""

import hashlib
import hmac
import json
import os
import re
import threading
from pathlib import Path
from typing import NamedTuple

from gitfedora.base.durable import replace_file
from gitfedora.base.errors import InvalidInput, NotFound, StorageError
from gitfedora.base.paths import show

MIN_PASSWORD = 8
_COST = 2**15


class User(NamedTuple):
    name: str
    is_admin: bool


class Users:
    """The file is read at each use, so a change applies at once."""

    def __init__(self, file: Path) -> None:
        self._file = file
        self._secret = os.urandom(32)
        self._proven: set[bytes] = set()
        self._hashing = threading.Semaphore(2)  # Each hash takes 32 MiB.

    @classmethod
    def of_store(cls, git_dir: Path, file: Path | None) -> "Users":
        return cls(file or git_dir / "gitfedora-users.json")

    def all(self) -> list[User]:
        return [User(name, facts.get("admin") is True) for name, facts in sorted(self._load().items())]

    def add(self, name: str, password: str, *, is_admin: bool) -> None:
        if not re.fullmatch(r"\w[\w.@+-]{0,63}", name, re.ASCII):
            raise InvalidInput(
                f"'{show(name[:80])}' cannot be a user's name", "Use up to 64 letters, digits and . @ + -"
            )
        if len(password) < MIN_PASSWORD:
            raise InvalidInput(f"a password needs at least {MIN_PASSWORD} characters", "Choose a longer one.")
        salt = os.urandom(16).hex()
        self._save(
            self._load() | {name: {"salt": salt, "scrypt": self._hash(os.fsencode(password), salt), "admin": is_admin}}
        )

    def remove(self, name: str) -> None:
        users = self._load()
        if users.pop(name, None) is None:
            raise NotFound(f"there is no user {show(name)}", "`gitfedora user list` shows them.")
        self._save(users)

    def authenticate(self, name: str, password: bytes) -> User | None:
        facts = self._load().get(name, {})
        salt, expected = str(facts.get("salt", "")), str(facts.get("scrypt", ""))
        # Remembered, or every request would pay for the hash. An unknown name pays too, and so stays unknown.
        proof = hmac.digest(self._secret, f"{name}:{expected}:".encode() + password, "sha256")
        if proof not in self._proven and not hmac.compare_digest(self._hash(password, salt), expected):
            return None
        self._proven.add(proof)
        return User(name, facts.get("admin") is True)

    def _hash(self, password: bytes, salt: str) -> str:
        with self._hashing:
            return hashlib.scrypt(password, salt=salt.encode(), n=_COST, r=8, p=1, maxmem=2**26).hex()

    def _load(self) -> dict[str, dict[str, str | bool]]:
        try:
            return {name: dict(facts) for name, facts in json.loads(self._file.read_bytes()).items()}
        except FileNotFoundError:
            return {}
        except (ValueError, TypeError, AttributeError) as error:
            raise StorageError(
                f"{show(self._file)} is not a users file", "Delete it and add the users again."
            ) from error

    def _save(self, users: dict[str, dict[str, str | bool]]) -> None:
        replace_file(self._file.absolute(), json.dumps(users, indent=2).encode(), 0o600)
