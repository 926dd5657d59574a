"""Send history elsewhere, and bring it in."""
