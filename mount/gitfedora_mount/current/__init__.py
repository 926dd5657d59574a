"""`current/`: the real folder, and the guard on saves that are not yet recorded."""
