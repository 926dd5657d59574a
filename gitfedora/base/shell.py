"""Commands that we suggest to the user, written so that they can be pasted."""

import os
import shlex

from gitfedora.base.paths import show


def command_line(*words: str) -> str:
    return " ".join(map(_quote, ("gitfedora", *words)))


def as_argument(path: str) -> str:
    """A leading dash would make it an option."""
    return f"./{path}" if path.startswith("-") else path


def _quote(word: str) -> str:
    if show(word) == word:
        return shlex.quote(word)
    escaped = (chr(byte) if 32 <= byte < 127 and byte not in b"\\'" else f"\\x{byte:02x}" for byte in os.fsencode(word))
    return f"$'{''.join(escaped)}'"
