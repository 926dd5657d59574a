"""Git plumbing: objects, trees, commits and refs. Knows nothing of versions."""
