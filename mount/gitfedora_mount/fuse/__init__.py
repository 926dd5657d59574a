"""Speak to the kernel through libfuse. Knows nothing of stores."""
