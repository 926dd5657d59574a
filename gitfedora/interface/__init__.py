"""All that the server and the mount may know of a store. Import-linter keeps them from reaching past it.

A `Reader` answers questions, and `Reader.editing` gives the `Editor` that makes changes. Unlike `Store`, they speak of
paths as bytes and of positions on the timeline, and they are not promised to other programs.
"""

from gitfedora.git.blobs import CHUNK
from gitfedora.git.hashing import hash_object
from gitfedora.git.objects import SMALL_BLOB
from gitfedora.history.amendments import Mark
from gitfedora.history.commit_text import http_date
from gitfedora.history.entries import IMPLIED, Entry
from gitfedora.history.labels import Labelled
from gitfedora.history.lineage import START_OF_TIME, Lineage
from gitfedora.history.trail import Event
from gitfedora.history.versions import Version
from gitfedora.interface.reader import Reader
from gitfedora.operations.reading.diff import Difference
from gitfedora.worktree.files import lstat_or_none, signature
from gitfedora.worktree.ignore import IGNORE_FILE, Ignore
from gitfedora.worktree.policies import POLICIES
from gitfedora.worktree.rules import Rules
from gitfedora.worktree.settings import ACL_PREFIX, POLICIES_FILE, acl_file

__all__ = [
    "ACL_PREFIX",
    "CHUNK",
    "IGNORE_FILE",
    "IMPLIED",
    "POLICIES",
    "POLICIES_FILE",
    "SMALL_BLOB",
    "START_OF_TIME",
    "Difference",
    "Entry",
    "Event",
    "Ignore",
    "Labelled",
    "Lineage",
    "Mark",
    "Reader",
    "Rules",
    "Version",
    "acl_file",
    "hash_object",
    "http_date",
    "lstat_or_none",
    "signature",
]
