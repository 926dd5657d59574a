"""Read the few settings that decide how a repository is opened, without the time it takes to load libgit2."""

import re
from contextlib import suppress
from pathlib import Path

_LINE = re.compile(r'^[ \t]*(?:\[([^\]\n]*)\]|([A-Za-z][\w-]*)[ \t]*(?:=[ \t]*"?([^"#;\n]*))?)', re.MULTILINE)


def plain_settings(git_dir: Path) -> dict[str, str]:
    """By `section.key` in lower case. Only the repository's own file is read, and escapes are not undone."""
    settings, section = {}, ""
    with suppress(OSError):
        for match in _LINE.finditer((git_dir / "config").read_text("utf-8", "replace")):
            if match[1] is not None:
                section = match[1]
            else:
                settings[f"{section}.{match[2]}".lower()] = "true" if match[3] is None else match[3].strip()
    return settings


def unusual_format(settings: dict[str, str]) -> str | None:
    """What keeps us from reading or writing the repository ourselves, if anything does."""
    if settings.get("extensions.objectformat", "sha1") != "sha1":
        return "SHA-256"
    return "reftable" if settings.get("extensions.refstorage", "files") != "files" else None
