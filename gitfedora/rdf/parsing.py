"""Parse a description that is given as RDF."""

from collections.abc import Iterator
from contextlib import contextmanager

from rdflib import Graph

from gitfedora.base.errors import InvalidInput
from gitfedora.rdf.formats import FORMATS, decode, format_named, guess_format
from gitfedora.rdf.graphs import exact_literals, stored_form
from gitfedora.rdf.iris import parsing_base
from gitfedora.rdf.jsonld import parse_json_ld
from gitfedora.rdf.limits import syntax_error, too_deep
from gitfedora.rdf.markup import parse_rdf_xml
from gitfedora.rdf.ntriples import STORE
from gitfedora.rdf.turtle import parse_turtle


def parse_description(source: bytes | str, format: str | None, path: bytes, base: str = STORE) -> bytes:
    """The stored form of `source`, in which `<>` is the resource `path`."""
    text = decode(source)
    format = format_named(format) if format else guess_format(text)
    with parsing(format):
        return stored_form(parse_graph(text, format, parsing_base(path, base)), path, base)


def parse_graph(text: str, format: str, base: str) -> Graph:
    if format == "json-ld":
        return parse_json_ld(text, base)
    return parse_rdf_xml(text, base) if format == "rdfxml" else parse_turtle(text, base)


@contextmanager
def parsing(format: str) -> Iterator[None]:
    """Literals stay exact, and whatever goes wrong is the input's fault."""
    with exact_literals():
        try:
            yield
        except InvalidInput:
            raise
        except RecursionError:
            raise too_deep() from None
        except Exception as error:  # rdflib raises all kinds on bad input.
            raise syntax_error(FORMATS[format].title, None, str(error)) from None
