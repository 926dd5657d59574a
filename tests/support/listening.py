"""Hear what a watcher tells the user."""

from tests.support.folders import history_git, wait_until


class Listener:
    """Through the user's own command. With no `patience`, a problem is told at once."""

    def __init__(self, root, file, patience=0):
        self._file = file
        history_git(root, "config", "gitfedora.notify", f'echo "$GITFEDORA_TOPIC $GITFEDORA_STATE $(cat)" >> {file}')
        history_git(root, "config", "gitfedora.patience", str(patience))

    def heard(self):
        return self._file.read_text().splitlines() if self._file.exists() else []

    def kinds(self):
        return [" ".join(line.split()[:2]) for line in self.heard()]

    def wait_for(self, start):
        return wait_until(lambda: next((line for line in self.heard() if line.startswith(start)), None), 60)
