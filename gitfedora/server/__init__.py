"""The HTTP server: Memento and Fedora's API under `/rest/`, and a web page."""
