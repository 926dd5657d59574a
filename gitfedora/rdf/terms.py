"""Dublin Core by name: as a user types a term, and as DSpace and spreadsheets qualify one."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from gitfedora.base.errors import InvalidInput
from gitfedora.base.paths import show
from gitfedora.rdf import ntriples
from gitfedora.rdf.formats import MAX_BYTES
from gitfedora.rdf.ntriples import DC, DC_ELEMENTS, DCTERMS, SELF, dublin_core_name

_LANGUAGE = re.compile(r"[A-Za-z]{2,8}(?:-[A-Za-z0-9]{1,8})*")
# DSpace's qualifiers that Dublin Core spells in another way.
_RESPELLED = {"author": "creator", "citation": "bibliographicCitation", "copyright": "dateCopyrighted"}
_OTHER_SCHEMAS = "info:gitfedora/dspace/"


class Value(NamedTuple):
    predicate: str
    text: str
    language: str = ""

    @property
    def triple(self) -> ntriples.Triple:
        """A language that is no tag, such as DSpace's `*`, is none."""
        tag = self.language.replace("_", "-")
        literal = ntriples.quote(self.text) + (f"@{tag}" if _LANGUAGE.fullmatch(tag) else "")
        return f"<{SELF}>", f"<{self.predicate}>", literal


def predicate_named(given: str) -> str | None:
    name = dublin_core_name(given)
    is_element = name in DC_ELEMENTS and not given.lower().startswith("dcterms:")
    return name and (DC if is_element else DCTERMS) + name


def qualified_predicate(schema: str, element: str, qualifier: str) -> str:
    """A qualifier that Dublin Core lacks gives way to its element. A field of another schema keeps its name."""
    qualifier = "" if qualifier.lower() == "none" else qualifier
    if schema.lower() in ("dc", "dcterms"):
        for name in (_RESPELLED.get(qualifier.lower(), qualifier), element + qualifier, element):
            is_fit = name != qualifier or name.lower() not in DC_ELEMENTS  # `description.type` is no type.
            if is_fit and (predicate := predicate_named(f"{schema}:{name}")):
                return predicate
    return _OTHER_SCHEMAS + re.sub(r"[^\w.-]", "_", ".".join(filter(None, (schema, element, qualifier))))


def set_terms(stored: bytes, terms: Mapping[str, str | Sequence[str]]) -> bytes:
    """An empty value is none."""
    values = []
    for given, texts in terms.items():
        if not (predicate := predicate_named(given)):
            raise InvalidInput(f"'{show(given)}' is not a Dublin Core term", f"Use one of {', '.join(DC_ELEMENTS)}.")
        values += [Value(predicate, text) for text in ([texts] if isinstance(texts, str) else [*texts, ""])]
    return replace_values(stored, values)


def replace_values(stored: bytes, values: Iterable[Value]) -> bytes:
    """Each term's values replace those it had, under either Dublin Core namespace."""
    values = list(values)
    replaced = {f"<{twin}>" for value in values for twin in _twins(value.predicate)}
    kept = [triple for triple in ntriples.split(stored) if triple[0] != f"<{SELF}>" or triple[1] not in replaced]
    try:
        data = ntriples.join([*kept, *(value.triple for value in values if value.text)])
    except UnicodeEncodeError:
        raise InvalidInput("the description has half of a surrogate pair", "Write the whole character.") from None
    if len(data) > MAX_BYTES:
        raise InvalidInput(f"a description is at most {MAX_BYTES >> 20} MiB as N-Triples", "Shorten it.")
    return data


def _twins(predicate: str) -> tuple[str, ...]:
    name = predicate.rpartition("/")[2]
    return (DC + name, DCTERMS + name) if predicate.startswith((DC, DCTERMS)) else (predicate,)
