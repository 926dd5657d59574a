"""What a store does, one operation to a module."""
