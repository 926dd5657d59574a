"""What archives have in place of RDF about `<>`."""

import pytest

from gitfedora import InvalidInput, NotFound
from gitfedora.rdf import ntriples
from gitfedora.rdf.sidecars import read_sidecar
from gitfedora.rdf.tables import read_table
from tests.support.commands import run, run_json, shell
from tests.support.folders import assert_healthy, write

DC = 'xmlns:dc="http://purl.org/dc/elements/1.1/"'
RDF = 'xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"'
FIELDS = "<dc:title>Harbour</dc:title><dc:creator>Ann</dc:creator>\n<dc:creator> Zoë </dc:creator>"
OAI_DC = f'<oai_dc:dc xmlns:oai_dc="http://www.openarchives.org/OAI/2.0/oai_dc/" {DC}>{FIELDS}</oai_dc:dc>'
XMP = f"""<rdf:RDF {RDF}><rdf:Description rdf:about="uuid:1" {DC}>
    <dc:title><rdf:Alt><rdf:li xml:lang="x-default">Harbour</rdf:li></rdf:Alt></dc:title>
    <dc:creator><rdf:Seq><rdf:li>Ann</rdf:li><rdf:li>Zoë</rdf:li></rdf:Seq></dc:creator></rdf:Description></rdf:RDF>"""
LINKED = '"@context": {"@vocab": "http://purl.org/dc/elements/1.1/"}'
SAID = '"title": "Harbour", "creator": ["Ann", "Zoë"]'
HARBOUR = [("creator", "Ann"), ("creator", "Zoë"), ("title", "Harbour")]
SIDECARS = {
    "oai_dc": OAI_DC,
    "oai-pmh": f'<OAI-PMH xmlns="http://www.openarchives.org/OAI/2.0/"><record>{OAI_DC}</record></OAI-PMH>',
    "simple dc": f"<metadata {DC}>{FIELDS}</metadata>",
    "dspace": """<dublin_core><dcvalue element="title" qualifier="none" language="*">Harbour</dcvalue>
        <dcvalue element="contributor" qualifier="author">Ann</dcvalue>
        <dcvalue element="creator">Zoë</dcvalue><dcvalue element="subject"/></dublin_core>""",
    "xmp": f'<?xpacket begin="\ufeff"?><x:xmpmeta xmlns:x="adobe:ns:meta/">{XMP}</x:xmpmeta><?xpacket end="w"?>',
    "bare xmp": XMP,
    "json-ld": f"{{{LINKED}, {SAID}}}",
    "json-ld graph": f'{{{LINKED}, "@graph": [{{{SAID}}}]}}',
    "rdf/xml": f"<rdf:RDF {RDF} {DC}><rdf:Description>{FIELDS.replace(' Zoë ', 'Zoë')}</rdf:Description></rdf:RDF>",
    "turtle": '@prefix : <http://purl.org/dc/elements/1.1/> . [] :title "Harbour" ; :creator "Ann", "Zoë" .',
}


def terms(store, path):
    triples = ntriples.split(store.description(path, format="nt").encode())
    return sorted((predicate[:-1].rpartition("/")[2], ntriples.value_of(value)) for _, predicate, value in triples)


@pytest.mark.parametrize("name", SIDECARS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_each_kind_describes_the_file_and_nothing_else(name, encoding):
    stored = read_sidecar(SIDECARS[name].encode(encoding), None, b"a")
    assert (sorted(ntriples.dublin_core(stored)), stored.count(b"\n")) == (HARBOUR, 3)


def test_dspace_qualifiers_become_terms_and_no_field_is_dropped():
    fields = [("date", "issued"), ("identifier", "uri"), ("description", "abstract"), ("degree", "name")]
    xml = "".join(f'<dcvalue element="{name}" qualifier="{more}" language="en_US">x</dcvalue>' for name, more in fields)
    triples = ntriples.split(read_sidecar(f'<dublin_core schema="dc">{xml}</dublin_core>', None, b"a"))
    assert {(predicate[1:-1], value) for _, predicate, value in triples} == {
        (predicate, '"x"@en-US')
        for predicate in (
            ntriples.DCTERMS + "issued",
            ntriples.DC + "identifier",
            ntriples.DCTERMS + "abstract",
            "info:gitfedora/dspace/dc.degree.name",
        )
    }


def test_a_sidecar_that_exiftool_wrote_can_be_searched(live, tmp_path):
    write(live.root, "scan.tif")
    shell("exiftool -q -o scan.xmp -Title=Harbour -Creator=Ann -Subject=boats -Subject=sea -Rating=4", tmp_path)
    run("describe", "scan.tif", "--set", tmp_path / "scan.xmp", cwd=live.root)
    assert [item.path for item in live.find("title=harbour subject=sea creator=ann")] == ["scan.tif"]
    assert ("Rating", "4") in terms(live, "scan.tif")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("# only a comment\n", "no statements"),
        (" \n", "no statements"),
        ("{}", "no statements"),
        (f"<rdf:RDF {RDF}/>", "no statements"),
        ('<dublin_core schema="dc"/>', "no Dublin Core fields"),
        ('<mods xmlns="http://www.loc.gov/mods/v3"><titleInfo><title>x</title></titleInfo></mods>', "<mods> has no"),
        (f"<metadata {DC}><dc:title/></metadata>", "no statements"),
        ('<x:xmpmeta xmlns:x="adobe:ns:meta/"/>', "the XMP has no"),
        (f'<?xml version="1.0"?><all>{OAI_DC}{OAI_DC}</all>', "2 records"),
        ('<https://doi.org/1> <urn:p> "x" .', "describes <https://doi.org/1>"),
        ('[{"urn:p": "x"}, {"urn:p": "y"}]', "2 things without names"),
    ],
    ids=range(11),
)
def test_what_describes_nothing_is_refused_and_the_old_description_stays(store, text, words):
    write(store.root, "a")
    store.set_terms("a", {"title": "Old"})
    with pytest.raises(InvalidInput, match=words):
        store.set_description("a", text)
    assert terms(store, "a") == [("title", "Old")]


def test_an_empty_file_is_refused(live, tmp_path):
    write(live.root, "a")
    live.set_terms("a", {"title": "Old"})
    assert "CLEAR DEFAULT" in run("describe", "a", "--set", write(tmp_path, "e.ttl", ""), cwd=live.root, code=2).err
    assert terms(live, "a") == [("title", "Old")]


@pytest.mark.parametrize("separator", ",;\t|")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_table_in_any_encoding_and_separator(separator, encoding):
    lines = ["Scans of 1910", "", "File Name,Title,dc.contributor.author", 'a b.tif,Harbour,"Ann||Zoë" ', ",,"]
    table = read_table("\r\n".join(lines).replace(",", separator).encode(encoding))
    ((line, path, values),) = table.rows
    assert (line, path, sorted((v.predicate.removeprefix(ntriples.DC), v.text) for v in values)) == (
        4,
        "a b.tif",
        HARBOUR,
    )
    assert ["Zoë" in warning for warning in table.warnings] == ([True] if encoding == "cp1252" else [])


def test_a_table_in_another_script_needs_its_encoding_named():
    table = "file,title\na,Гавань\n".encode("cp1251")
    with pytest.raises(InvalidInput, match="line 2 is not valid UTF-8"):
        read_table(table)
    assert read_table(table, "cp1251").rows[0].values[0].text == "Гавань"


@pytest.mark.parametrize(
    ("table", "error", "words"),
    [
        ("file,title\na,New\nnone,x\n../W/a,x", NotFound, r"'none' \(line 3\), '../W/a' \(line 4\)"),
        ("file,title\na,Harbour, 1910", InvalidInput, "line 2 .* more cells"),
        ('file,title\na,"open\na,x\n', InvalidInput, "line 2 .* not closed"),
        ("file,title\na,New\n,x", InvalidInput, "line 3 .* names no file"),
        ("file,colour\na,red", InvalidInput, "no header"),
        ("file,title\na,\n", InvalidInput, "no row has a value"),
    ],
)
def test_a_bad_table_changes_nothing(store, table, error, words):
    write(store.root, "a")
    store.set_terms("a", {"title": "Old"})
    with pytest.raises(error, match=words):
        store.set_terms_from_csv(".", table)
    assert terms(store, "a") == [("title", "Old")]


def test_a_table_describes_its_files_in_one_version(live, tmp_path):
    for name in ("scans/a", "scans/sub/b"):
        write(live.root, name)
    live.set_terms("scans/a", {"title": "Old", "rights": "Ours", "creator": "Ann"})
    rows = 'path;title[en];creator;Date issued;shelf\na;"Harbour; 1910";;1910;7\nsub\\b;Pier;Bo;;8\n'
    table = write(tmp_path, "list.CSV", rows)
    result = run_json("describe", "scans", "--set", table, cwd=live.root)
    assert (result["changed"], "'shelf'" in result["warnings"][0]) == (["scans/a", "scans/sub/b"], True)
    assert {live.version(name).stamp for name in result["changed"]} == {result["stamp"]}
    assert terms(live, "scans/a") == [
        ("creator", "Ann"),
        ("issued", "1910"),
        ("rights", "Ours"),
        ("title", "Harbour; 1910"),
    ]
    assert '"Pier"@en' in live.description("scans/sub/b")
    assert live.set_terms_from_csv("scans/a", rows.replace("Pier", "Other")).changed == ()
    assert_healthy(live.root)
