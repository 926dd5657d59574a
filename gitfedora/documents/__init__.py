"""The text of files, whatever their format, and how two texts differ."""
