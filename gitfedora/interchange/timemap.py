"""A resource's history as a Memento TimeMap."""

import re
from collections.abc import Sequence

from gitfedora.base.stamps import rfc3339, to_ms
from gitfedora.history.commit_text import http_date
from gitfedora.history.versions import Version
from gitfedora.rdf.ntriples import Triple, quote

PREFIXES = {
    "memento": "http://mementoweb.org/ns#",
    "ldp": "http://www.w3.org/ns/ldp#",
    "fedora": "http://fedora.info/definitions/v4/repository#",
}
TYPE = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>"


def iri(name: str) -> str:
    """`ldp:contains` as N-Triples writes it."""
    prefix, _, local = name.partition(":")
    return f"<{PREFIXES[prefix]}{local}>"


def date_literal(version: Version) -> str:
    return f"{quote(rfc3339(version.datetime))}^^<http://www.w3.org/2001/XMLSchema#dateTime>"


def second_of(version: Version) -> str:
    return re.sub(r"\D", "", version.stamp)[:14]


def timemap_of(original: str) -> str:
    return original.removesuffix("/") + "/fcr:versions"


def mementos(original: str, versions: Sequence[Version]) -> list[tuple[str, Version]]:
    """Oldest first, given newest first. A second's last version has the second's URL; others have their stamp's."""
    named, seconds = [], set()
    for version in versions:
        name = version.stamp if second_of(version) in seconds else second_of(version)
        seconds.add(second_of(version))
        named.append((f"{timemap_of(original)}/{name}", version))
    return named[::-1]


def link_format(original: str, versions: Sequence[Version], itself: str | None = None) -> str:
    dated = [(url, http_date(to_ms(version.datetime))) for url, version in mementos(original, versions)]
    span = f'; from="{dated[0][1]}"; until="{dated[-1][1]}"' if dated else ""
    links = [
        f'<{original}>; rel="original"',
        f'<{original}>; rel="timegate"',
        *(f'<{url}>; rel="memento"; datetime="{date}"' for url, date in dated),
        f'<{itself or timemap_of(original)}>; rel="self"; type="application/link-format"{span}',
    ]
    return ",\n".join(links) + "\n"


def triples(original: str, versions: Sequence[Version]) -> list[Triple]:
    timemap = f"<{timemap_of(original)}>"
    said = [
        (timemap, TYPE, iri(name)) for name in ("memento:TimeMap", "ldp:Container", "ldp:RDFSource", "ldp:Resource")
    ]
    said.append((timemap, iri("memento:original"), f"<{original}>"))
    for url, version in mementos(original, versions):
        memento = f"<{url}>"
        said += [
            (timemap, iri("ldp:contains"), memento),
            (f"<{original}>", iri("fedora:hasVersion"), memento),
            (memento, TYPE, iri("memento:Memento")),
            (memento, iri("memento:mementoDatetime"), date_literal(version)),
            (memento, iri("fedora:created"), date_literal(version)),
            *((memento, iri("fedora:hasVersionLabel"), quote(label)) for label in version.labels),
        ]
    return said
