"""The first release, taken from this project's own history."""

import functools
import os
import subprocess
import sys
import tempfile

from tests.support.commands import PROJECT, run

RELEASE = "8906472"


@functools.cache
def _unpacked():
    folder = tempfile.TemporaryDirectory(prefix="gitfedora-release-")
    archive = subprocess.run(["git", "archive", RELEASE], cwd=PROJECT, capture_output=True, check=True).stdout
    subprocess.run(["tar", "-x", "-C", folder.name], input=archive, check=True)
    subprocess.run([sys.executable, "-m", "compileall", "-q", f"{folder.name}/gitfedora"], check=True)
    return folder


def release_folder():
    return _unpacked().name


def release_environment():
    return {"PYTHONPATH": os.pathsep.join([release_folder(), f"{release_folder()}/mount"])}


def run_released(*arguments, **options):
    return run(*arguments, **options, **release_environment())
