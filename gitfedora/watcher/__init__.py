"""Record changes as they happen."""
