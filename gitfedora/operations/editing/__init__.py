"""Make versions, and change files, labels, descriptions and policies."""
