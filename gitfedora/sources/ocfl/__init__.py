"""Read OCFL 1.0 and 1.1: any object, those of Fedora 6, and our own exports."""
