"""Git's deltas: find them, write them and read through them, in bounded memory."""
