"""Fit into a desktop: systemd units, fstab, and actions for file managers."""

import os
import sys
from pathlib import Path

# Works wherever gitfedora is installed, on the PATH or not.
GITFEDORA = (sys.executable, "-P", "-m", "gitfedora")


def user_folder(variable: str, default: str) -> Path:
    return Path(os.environ.get(variable) or Path.home() / default)
