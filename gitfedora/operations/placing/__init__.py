"""Give a folder a history, move that, and take it away again."""
