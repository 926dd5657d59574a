"""Versioning policies, kept in `.gitfedora/policies` as lines of `POLICY path|glob TARGET`."""

import re
from typing import NamedTuple
from urllib.parse import quote_from_bytes, unquote_to_bytes

from gitfedora.base import paths
from gitfedora.base.errors import StorageError
from gitfedora.worktree.globs import Glob
from gitfedora.worktree.settings import POLICIES_FILE, Settings

POLICIES = {"auto": "every change", "manual": "on request", "replace": "latest only", "off": "never"}
_LINE = re.compile(rf"({'|'.join(POLICIES)})\s+(path|glob)\s+(\S.*)")


class Rule(NamedTuple):
    target: bytes
    is_glob: bool
    policy: str


class Policies:
    """The nearest of a path and its folders that a rule matches decides. A path beats a glob; a later glob
    beats an earlier one."""

    def __init__(self, rules: list[Rule]) -> None:
        self.rules = rules
        self._by_path = {rule.target: rule.policy for rule in rules if not rule.is_glob}
        self._globs = [(Glob(rule.target), rule.policy) for rule in reversed(rules) if rule.is_glob]
        self._of_folder: dict[bytes, str] = {}

    @classmethod
    def load(cls, settings: Settings) -> "Policies":
        rules = []
        for number, line in enumerate(settings.read_text(POLICIES_FILE).split("\n"), 1):
            if match := _LINE.fullmatch(line.strip()):
                target, is_glob = unquote_to_bytes(match[3]), match[2] == "glob"
                rules.append(Rule(target if is_glob or target != b"." else paths.ROOT, is_glob, match[1]))
            elif line.strip() and not line.lstrip().startswith("#"):
                raise StorageError(
                    f"line {number} of {paths.show(POLICIES_FILE)} is not a rule: {paths.show(line[:80])}",
                    "Mend or delete that line. A rule looks like: manual path drafts",
                )
        return cls(rules)

    def text(self) -> bytes:
        lines = [
            f"{policy} {'glob' if is_glob else 'path'} {quote_from_bytes(target or b'.', '/*?[]!^@+=,:')}\n"
            for target, is_glob, policy in self.rules
        ]
        return "".join(lines).encode()

    def of(self, path: bytes, is_folder: bool) -> str:
        if not self.rules or paths.is_setting(path):
            return "auto"
        if is_folder and path in self._of_folder:
            return self._of_folder[path]
        policy = self._by_path.get(path)
        if not policy and path:
            matching = (policy for glob, policy in self._globs if glob.matches(path, is_folder))
            policy = next(matching, None) or self.of(paths.parent(path), True)
        if is_folder:
            self._of_folder[path] = policy or "auto"
        return policy or "auto"

    def all_off_within(self, folder: bytes) -> bool:
        """Whether nothing in `folder` can be versioned, so that it need not be scanned or watched."""
        return (
            folder != paths.ROOT
            and self.of(folder, True) == "off"
            and all(
                rule.policy == "off" or not (rule.is_glob or paths.is_within(rule.target, folder))
                for rule in self.rules
            )
        )
