"""Find the copies in a backup, date them, and read them."""
