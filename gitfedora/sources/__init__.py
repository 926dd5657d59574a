"""Read history that is kept in other forms: OCFL, Fedora 6 and dated copies."""
