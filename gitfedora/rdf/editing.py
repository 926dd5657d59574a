"""Change a stored description: by SPARQL Update, or by Dublin Core term."""

import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import count
from typing import Any
from urllib.parse import urljoin

from pyparsing import ParseBaseException
from rdflib import DCTERMS, Graph, Literal, URIRef
from rdflib.plugins.sparql.algebra import translateUpdate, traverse
from rdflib.plugins.sparql.parser import Update1, UpdateUnit, expandUnicodeEscapes
from rdflib.plugins.sparql.parserutils import CompValue
from rdflib.plugins.sparql.update import evalUpdate

from gitfedora.base.errors import InvalidInput
from gitfedora.base.paths import show
from gitfedora.rdf import ntriples
from gitfedora.rdf.formats import decode
from gitfedora.rdf.graphs import PARSING_BASE, PREFIXES, exact_literals, fill_graph, stored_form
from gitfedora.rdf.ntriples import DC, DC_ELEMENTS, STORE, iri_of
from gitfedora.rdf.parsing import NO_FETCHING, syntax_error

MAX_CALLS = 10_000_000
_ELSEWHERE = {
    "Load": "LOAD",
    "ServiceGraphPattern": "SERVICE",
    "UsingClause": "USING",
    "GraphGraphPattern": "GRAPH",
    "QuadsNotTriples": "GRAPH",
    **{name: name.upper() for name in ("Add", "Copy", "Move", "Create", "Drop")},
}


@contextmanager
def _bounded_work() -> Iterator[None]:
    """rdflib has no limit of its own, and a few patterns can multiply into hours. So count its calls."""
    calls = count()

    def on_call(*_: object) -> None:
        if next(calls) > MAX_CALLS:
            raise InvalidInput("the update takes too much work", "Narrow its WHERE clause.")

    profiler = sys.getprofile()
    sys.setprofile(on_call)
    try:
        yield
    finally:
        sys.setprofile(profiler)


def apply_update(stored: bytes, update: bytes | str, path: bytes, base: str = STORE) -> bytes:
    text = decode(update)
    with exact_literals():
        graph = fill_graph(Graph(), ntriples.resolve(stored, path, base))
        try:
            tree = UpdateUnit.parse_with_tabs().parse_string(expandUnicodeEscapes(text), parse_all=True)[0]
            declared_base = any(part.name == "Base" for prologue in tree.prologue or () for part in prologue)
            tree = traverse(tree, visitPost=lambda node: _vetted(node, None if declared_base else path, base))
            if tree.request:
                operations = translateUpdate(tree, initNs=PREFIXES)
                with _bounded_work():
                    evalUpdate(graph, operations)
        except InvalidInput:
            raise
        except ParseBaseException as error:
            raise syntax_error("SPARQL", _line_of_error(text, error), error.msg) from None
        except RecursionError:
            raise InvalidInput("the update is nested too deeply, or too long", "Split it up.") from None
        except Exception as error:  # rdflib raises all kinds on bad input.
            raise syntax_error("SPARQL", None, str(error)) from None
        return stored_form(graph, path, base)


def _line_of_error(text: str, error: ParseBaseException) -> int:
    """An update may be empty, so the parser blames where the bad operation starts. Parse that alone."""
    try:
        Update1.parse_with_tabs().parse_string(text[error.loc :], parse_all=True)
    except ParseBaseException as inner:
        return error.lineno + inner.lineno - 1
    return error.lineno


def _vetted(node: Any, path: bytes | None, base: str) -> Any:
    if isinstance(node, CompValue):
        names_graph = node.name == "Clear" and node.graphiri not in ("DEFAULT", "ALL")
        word = "WITH" if "withClause" in node else "GRAPH" if names_graph else _ELSEWHERE.get(node.name)
        if word:
            raise InvalidInput(f"{word} reaches outside this description", f"{NO_FETCHING} Use INSERT and DELETE.")
    if isinstance(node, URIRef) and path is not None and not re.match(r"[A-Za-z][\w+.-]*:", node):
        resolved = urljoin(iri_of(path, PARSING_BASE), node) + ("#" if node.endswith("#") else "")
        return URIRef(base + resolved.removeprefix(PARSING_BASE) if resolved.startswith(PARSING_BASE) else resolved)
    return None


def set_terms(stored: bytes, terms: Mapping[str, str | Sequence[str]], path: bytes) -> bytes:
    """Each term's values replace those it had, under either Dublin Core namespace. An empty value is none."""
    subject = URIRef(iri_of(path))
    with exact_literals():
        graph = fill_graph(Graph(), ntriples.resolve(stored, path))
        for given, values in terms.items():
            name = ntriples.dublin_core_name(given)
            if not name:
                raise InvalidInput(
                    f"'{show(given)}' is not a Dublin Core term", f"Use one of {', '.join(DC_ELEMENTS)}."
                )
            graph.remove((subject, URIRef(DC + name), None))
            graph.remove((subject, DCTERMS[name], None))
            is_element = name in DC_ELEMENTS and not given.lower().startswith("dcterms:")
            for value in filter(None, [values] if isinstance(values, str) else values):
                graph.add((subject, URIRef(DC + name) if is_element else DCTERMS[name], Literal(value)))
        return stored_form(graph, path, STORE)
