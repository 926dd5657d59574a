"""Define the commands that work as git's do, and the one that runs git."""
