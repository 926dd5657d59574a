"""Parse a description that a user gives. Whatever would make rdflib fetch something is refused first."""

import json
import re
from collections.abc import MutableSequence
from typing import Any
from xml.parsers import expat
from xml.sax import SAXParseException

from rdflib import XSD, Dataset, Graph, Literal
from rdflib.exceptions import ParserError
from rdflib.graph import DATASET_DEFAULT_GRAPH_ID
from rdflib.plugins.parsers import notation3
from rdflib.plugins.parsers.jsonld import to_rdf

from gitfedora.base.errors import InvalidInput
from gitfedora.base.paths import show
from gitfedora.rdf.formats import FORMATS, MAX_BYTES, decode, format_named, guess_format
from gitfedora.rdf.graphs import PARSING_BASE, exact_literals, stored_form
from gitfedora.rdf.ntriples import STORE, iri_of

MAX_NESTING = 50
NO_FETCHING = "Nothing is ever fetched."
_SCHEMA_ORG = re.compile(r"https?://schema\.org(?:/|/docs/jsonldcontext\.json(?:ld)?)?")
_NUMBERS = (
    (notation3.exponent_syntax, XSD.double),
    (notation3.decimal_syntax, XSD.decimal),
    (notation3.integer_syntax, XSD.integer),
)


def parse_description(source: bytes | str, format: str | None, path: bytes, base: str = STORE) -> bytes:
    """The stored form of `source`, in which `<>` is the resource `path`."""
    text = decode(source)
    format = format_named(format) if format else guess_format(text)
    parse = {"json-ld": _parse_json_ld, "rdfxml": _parse_xml}.get(format, _parse_turtle)
    with exact_literals():
        try:
            graph = parse(text, iri_of(path, PARSING_BASE))
        except InvalidInput:
            raise
        except RecursionError:
            raise _too_deep() from None
        except Exception as error:  # rdflib raises all kinds on bad input.
            raise syntax_error(FORMATS[format].title, None, str(error)) from None
        return stored_form(graph, path, base)


def syntax_error(language: str, line: int | None, reason: str) -> InvalidInput:
    where = f" at line {line}" if line else ""
    return InvalidInput(
        f"{language} syntax error{where}: {show(reason[:200])}", "Mend it and try again. Nothing was changed."
    )


def _too_deep() -> InvalidInput:
    return InvalidInput(f"the description is nested more than {MAX_NESTING} deep", "Flatten it.")


class _TurtleParser(notation3.SinkParser):
    """Keeps a bare number such as 007 as it is written."""

    reached = 0

    def nodeOrLiteral(self, argstr: str, i: int, res: MutableSequence[Any]) -> int:
        start = self.skipSpace(argstr, i)
        self.reached = len(argstr.rstrip()) if start < 0 else start
        if start < 0:
            return -1
        for syntax, datatype in _NUMBERS:
            if match := syntax.match(argstr, start):
                res.append(Literal(match[0], datatype=datatype))
                return match.end()
        return super().nodeOrLiteral(argstr, start, res)


def _parse_turtle(text: str, base: str) -> Graph:
    """N-Triples is a part of Turtle."""
    graph = Graph()
    parser = _TurtleParser(notation3.RDFSink(graph), baseURI=base, turtle=True)
    try:
        parser.loadBuf(text + "\n")
    except (notation3.BadSyntax, AssertionError, IndexError, ValueError) as error:
        # rdflib's own line count drifts when it backtracks.
        offset = getattr(error, "_i", -1)
        offset = min(offset if offset >= 0 else parser.reached, len(text.rstrip()))
        raise syntax_error("Turtle", text.count("\n", 0, offset) + 1, getattr(error, "_why", str(error))) from None
    return graph


def _parse_json_ld(text: str, base: str) -> Graph:
    try:
        document = _without_remote_contexts(json.loads(text), 0, False)
    except json.JSONDecodeError as error:
        raise syntax_error("JSON-LD", error.lineno, error.msg) from None
    dataset = Dataset()
    to_rdf(document, dataset, base=base, version=1.1)
    if any(len(graph) for graph in dataset.graphs() if graph.identifier != DATASET_DEFAULT_GRAPH_ID):
        raise InvalidInput(
            "a description is one graph, and this JSON-LD has named graphs", "Remove the @id beside @graph."
        )
    graph: Graph = dataset.default_graph
    if not len(graph) and isinstance(document, dict) and any(not key.startswith("@") for key in document):
        raise InvalidInput(
            "this JSON gives no triples: none of its keys is an IRI", "Add an @context that defines them."
        )
    return graph


def _without_remote_contexts(value: Any, depth: int, is_context: bool) -> Any:
    if depth > MAX_NESTING:
        raise _too_deep()
    if isinstance(value, list):
        return [_without_remote_contexts(item, depth + 1, is_context) for item in value]
    if isinstance(value, dict):
        if "@import" in value:
            raise InvalidInput("the JSON-LD uses @import", f"{NO_FETCHING} Put the context in the file.")
        return {key: _without_remote_contexts(item, depth + 1, key == "@context") for key, item in value.items()}
    if is_context and isinstance(value, str):
        if _SCHEMA_ORG.fullmatch(value):
            return {"@vocab": "http://schema.org/", "id": "@id", "type": "@type"}
        raise InvalidInput(
            f"the JSON-LD names the context {show(value[:200])}", f"{NO_FETCHING} Put the context in the file."
        )
    return value


def _parse_xml(text: str, base: str) -> Graph:
    try:
        _check_xml(text)
        return Graph().parse(data=text.encode(), format="xml", publicID=base)
    except expat.ExpatError as error:
        raise syntax_error("RDF/XML", error.lineno, expat.ErrorString(error.code)) from None
    except SAXParseException as error:
        raise syntax_error("RDF/XML", error.getLineNumber(), error.getMessage()) from None
    except ParserError as error:
        located = re.match(r".*?:(\d+):\d+: (.*)", str(error))
        raise syntax_error("RDF/XML", located and int(located[1]), located[2] if located else str(error)) from None


def _check_xml(text: str) -> None:
    """Entities may abbreviate a namespace, as many files have them do, and nothing more."""
    parser = expat.ParserCreate()
    depth = expansion = 0

    def refuse(what: str) -> InvalidInput:
        return InvalidInput(
            f"line {parser.CurrentLineNumber} of the XML declares {what}", f"{NO_FETCHING} Write the text out in full."
        )

    def on_doctype(name: str, system_id: str | None, *_: object) -> None:
        if system_id:
            raise refuse("an external DTD")

    def on_entity(name: str, is_parameter: bool, value: str | None, *_: object) -> None:
        nonlocal expansion
        if value is None or is_parameter or "&" in value or "<" in value:
            raise refuse("an external or nested entity")
        expansion += len(value) * text.count(f"&{name};")
        if expansion > MAX_BYTES:
            raise refuse("entities that expand to more than 1 MiB")

    def on_element(step: int) -> None:
        nonlocal depth
        depth += step
        if depth > MAX_NESTING:
            raise _too_deep()

    parser.StartDoctypeDeclHandler, parser.EntityDeclHandler = on_doctype, on_entity
    parser.StartElementHandler, parser.EndElementHandler = lambda *_: on_element(1), lambda _: on_element(-1)
    parser.Parse(text.encode(), True)
