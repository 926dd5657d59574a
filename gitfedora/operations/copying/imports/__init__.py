"""The parts of an import: planning it, fitting versions into the past, and bringing the folder up to date."""
