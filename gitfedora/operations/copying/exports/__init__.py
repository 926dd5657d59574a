"""The parts of an export: the writers of each format, and the staging that leaves no half result."""
