"""`Store`'s methods for descriptions, and for other systems' histories."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

from gitfedora.base.errors import storage_errors
from gitfedora.base.paths import parse
from gitfedora.store.core import Core, PathLike, When, real_path

if TYPE_CHECKING:
    from gitfedora.history.versions import Version
    from gitfedora.operations.copying.importing import Imported
    from gitfedora.operations.editing.tabulated import Described


class Archiving(Core):
    def description(
        self, path: PathLike, at: When | None = None, *, format: str = "turtle", strict: bool = False
    ) -> str:
        """The resource's RDF as `turtle`, `json-ld`, `ntriples` or `rdfxml`. Its subject is `info:fedora/PATH`."""
        from gitfedora.operations.editing.describing import read_description
        from gitfedora.rdf.ntriples import resolve
        from gitfedora.rdf.printing import print_triples

        with storage_errors():
            return print_triples(
                resolve(read_description(self._workspace, parse(path), at, strict), parse(path)), format
            )

    def set_description(
        self, path: PathLike, rdf: str | bytes, *, format: str | None = None, message: str = ""
    ) -> Version | None:
        """Replace the description by RDF, Dublin Core XML or XMP. Returns the new version, if one is made.

        In RDF, `<>` is the resource. What says nothing of it is refused, but `""` removes the description.
        """
        from gitfedora.rdf.sidecars import read_sidecar

        parsed = read_sidecar(rdf, format, parse(path))
        return self._describe(path, lambda _: parsed, message)

    def update_description(self, path: PathLike, sparql: str | bytes, *, message: str = "") -> Version | None:
        """Edit the description by SPARQL Update."""
        from gitfedora.rdf.editing import apply_update

        return self._describe(path, lambda stored: apply_update(stored, sparql, parse(path)), message)

    def set_terms(
        self, path: PathLike, terms: Mapping[str, str | Sequence[str]], *, message: str = ""
    ) -> Version | None:
        """Set Dublin Core terms, as in `{"title": "Harbour"}`. An empty value removes a term."""
        from gitfedora.rdf.terms import set_terms

        return self._describe(path, lambda stored: set_terms(stored, terms), message)

    def set_terms_from_csv(
        self, path: PathLike, table: str | bytes, *, encoding: str | None = None, message: str = ""
    ) -> Described:
        """Set the terms of the files in the folder `path`, from a CSV with a row for each. They share one version."""
        from gitfedora.operations.editing.tabulated import describe_from_table
        from gitfedora.rdf.tables import read_table

        rows = read_table(table, encoding)
        with self._writing() as writer:
            return describe_from_table(writer, parse(path), rows, message)

    def import_history(self, source: PathLike, into: PathLike = ".") -> Imported:
        """Add the versions in an OCFL object or storage root, a Fedora 6 storage root, or a folder of dated copies."""
        from gitfedora.operations.copying.importing import import_history

        with self._changing() as workspace:
            return import_history(workspace, real_path(source), parse(into))

    def _describe(self, path: PathLike, edit: Callable[[bytes], bytes], message: str) -> Version | None:
        from gitfedora.operations.editing.describing import change_description

        with self._writing() as writer:
            return change_description(writer, parse(path), edit, message)
