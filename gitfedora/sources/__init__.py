"""Read history that is kept in other forms: backups of many kinds, OCFL and Fedora 6."""
