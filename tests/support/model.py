"""What a store should answer about its files, worked out with plain dictionaries."""

from itertools import pairwise
from typing import NamedTuple


class State(NamedTuple):
    content: bytes
    mode: int
    title: str | None = None


def within(path, folder):
    return folder == "." or path == folder or path.startswith(folder + "/")


def is_loss(before, after):
    return before and (not after or 2 * len(after.content) < len(before.content))


class Model:
    """Stamps are text, which sorts as time does. None stands for a deletion."""

    def __init__(self):
        self.disk = {}  # Path to content and mode.
        self.titles = {}
        self.versions = {}  # Path to stamp to state.
        self.replaceable = set()
        self.labels = {}  # Name to path and stamp.
        self.policies = {}

    def policy(self, path):
        rules = sorted((rule for rule in self.policies if within(path, rule)), key=len)
        return self.policies[rules[-1]] if rules else "auto"

    def newest_stamp(self, path, until="9"):
        return max((stamp for stamp in self.versions.get(path, ()) if stamp <= until), default=None)

    def view(self, until="9"):
        states = {path: stamps.get(self.newest_stamp(path, until)) for path, stamps in self.versions.items()}
        return {path: state for path, state in states.items() if state and not self.has_become_a_folder(path, until)}

    def has_become_a_folder(self, path, until):
        """Any later version beneath a name implies the folder, even if the version that made it is forgotten."""
        own = self.newest_stamp(path, until)
        return any((self.newest_stamp(other, until) or "") > own for other in self.versions if within(other, path))

    def present(self):
        return {path: State(*file, self.titles.get(path)) for path, file in self.disk.items()}

    def is_labelled(self, path, stamp):
        return any(within(path, holder) and self.newest_stamp(path, at) == stamp for holder, at in self.labels.values())

    def changes(self, scope, *, automatic=False, lasting=False):
        newest, present = self.view(), self.present()
        left_out = ("off", "manual") if automatic else ("off",)
        return {
            path: present.get(path)
            for path in newest | present
            if within(path, scope) and self.policy(path) not in left_out
            if newest.get(path) != present.get(path)
            or (lasting and (path, self.newest_stamp(path)) in self.replaceable)
        }

    def record(self, stamp, changes, moves=(), *, lasting=False):
        newest = self.view()
        for path, source in moves:
            if path not in self.titles and source in self.titles:
                self.titles[path] = self.titles[source]
                changes[path] = changes[path]._replace(title=self.titles[path])
        for path, state in list(changes.items()):
            if state:
                # A file ends the history of a folder in its place, and a folder that of a file.
                changes |= {
                    other: None for other in newest if other != path and (within(other, path) or within(path, other))
                }
        for path, state in changes.items():
            previous = self.newest_stamp(path)
            if state and state != newest.get(path) and self.policy(path) == "replace" and not lasting:
                if (path, previous) in self.replaceable and not self.is_labelled(path, previous):
                    self.forget(path, previous)
                self.replaceable.add((path, stamp))
            self.versions.setdefault(path, {})[stamp] = state
            holder = next((changes[new] for new, source in moves if source == path), newest.get(path))
            if not state and holder.title == self.titles.get(path):
                self.titles.pop(path, None)

    def forget(self, path, stamp):
        self.versions.get(path, {}).pop(stamp, None)
        self.replaceable.discard((path, stamp))
        self.labels = {name: label for name, label in self.labels.items() if label != (path, stamp)}

    def thinned(self, oldest_kept_whole, period_length):
        """What goes if older versions are kept only as the last of each period: a stamp's first characters."""
        going = set()
        for path, versions in self.versions.items():
            stamps = sorted(versions)
            losses = [pair for pair in pairwise(stamps) if is_loss(*map(versions.get, pair))]
            for stamp, following in pairwise(stamps):
                is_superseded = stamp <= oldest_kept_whole and stamp[:period_length] == following[:period_length]
                is_protected = any(stamp in pair for pair in losses) or self.is_labelled(path, stamp)
                if is_superseded and versions[stamp] and not is_protected:
                    going.add((path, stamp))
        return going
