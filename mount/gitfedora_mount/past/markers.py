"""Serve the small files that steer file managers, indexers and backup tools away from walking every version.

They are in no listing, since those programs ask for them by name. So a copy of a folder does not get them.
"""

_CACHE_TAG = (
    b"Signature: 8a477f597d28d172789f06886806bc55\n"
    b"# This folder shows the same files many times. To keep their history, use `gitfedora push`.\n"
)
_MARKERS = {
    # A file manager neither shows nor searches these two. They are laid out for programs, and the menus lead into them.
    b"/.hidden": b"history\nversions\n",
    b"/.trackerignore": b"",
    b"/.nomedia": b"",
    # The top has no such tag, since a backup of it would then leave out `current/` too.
    **{b"/%s/CACHEDIR.TAG" % name: _CACHE_TAG for name in (b"changes", b"days", b"history", b"labels", b"versions")},
}


def content_of_marker(path: bytes) -> bytes | None:
    return _MARKERS.get(path)
