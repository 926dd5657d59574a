"""What a `compact` has left to finish, kept so that a kill at any point loses track of nothing."""

import json
from dataclasses import dataclass, field

from gitfedora.base.durable import remove_if_present, replace_file
from gitfedora.git.repository import Repository

_FILE = "compaction.json"


@dataclass
class CompactionNote:
    # The old tip. Should `main` still be there, it is moved on, and not joined like a user's commit.
    superseded: str | None = None
    # Blobs of forgotten versions that are still in the repository.
    doomed: set[str] = field(default_factory=set)

    @classmethod
    def load(cls, repository: Repository) -> "CompactionNote":
        try:
            superseded, doomed = json.loads((repository.private_dir / _FILE).read_bytes())
        except (FileNotFoundError, ValueError):
            return cls()
        return cls(superseded, set(doomed))

    def save(self, repository: Repository) -> None:
        file = repository.private_dir / _FILE
        if self.superseded or self.doomed:
            replace_file(file, json.dumps([self.superseded, sorted(self.doomed)]).encode())
        else:
            remove_if_present(file)
