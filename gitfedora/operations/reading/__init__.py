"""Answer questions about history."""
