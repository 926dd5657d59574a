"""Descriptions: parse, edit and print RDF, with exact literals and without ever fetching anything."""
