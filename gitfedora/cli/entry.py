"""Where the `gitfedora` program starts."""

import gc


def main() -> None:
    # Imports and scans make objects by the million and no cycles. The default would search them again and again.
    gc.set_threshold(100_000)
    from gitfedora.base import forks
    from gitfedora.cli.main import main as command

    forks.allow()
    try:
        command()
    finally:
        gc.freeze()  # Or Python would search them once more as it exits.
