from datetime import timedelta
from xml.etree import ElementTree

from tests.support.folders import save, write
from tests.support.http import serving

METHODS = """
["demo:images".getImage]
objects = "demo:*"
file = "{size}.%s"
parameters = { size = ["small", "large"] }

["demo:images".escape]
file = "../.git/config"
"""


def test_profiles_datastreams_and_disseminations_by_date(store, clock):
    for name in ("small.gif", "large.gif", "small.png"):
        write(store.root, f"demo:1/{name}", f"old {name}")
    write(store.root, "nested/other/small.gif")
    save(store, clock, ".gitfedora/methods.toml", METHODS % "gif")  # 10:00
    store.set_terms("demo:1", {"title": "Harbour <&>"})
    clock.now += timedelta(days=1)
    write(store.root, "demo:1/small.gif", "new small.gif")
    save(store, clock, ".gitfedora/methods.toml", METHODS % "png")
    then = "2026-03-02T12:00:00"
    with serving(store.root) as http:
        profile = ElementTree.fromstring(http.get(f"/fedora/get/demo:1/{then}?xml=true").content)
        assert (profile.get("pid"), profile.get("dateTime"), profile.findtext("{*}objLabel")) == (
            "demo:1",
            then,
            "Harbour <&>",
        )
        assert profile.findtext("{*}objCreateDate") == "2026-03-02T10:00:00.000Z"
        page = http.get("/fedora/get/demo:1").text
        assert 'href="/fedora/get/demo%3A1/small.gif"' in page
        assert '<tr><th scope="row">objLabel</th><td>Harbour &lt;&amp;&gt;</td></tr>' in page
        expected = {
            "demo:1/small.gif": "new small.gif",
            f"demo:1/small.gif/{then}": "old small.gif",
            "demo:1/small.gif/1999-01-01": "old small.gif",
            "nested%2Fother/small.gif": "x",
            "demo:1/demo:images/getImage": "old small.png",
            f"demo:1/demo:images/getImage/{then}": "old small.gif",
            f"demo:1/demo:images/getImage/{then}?size=large": "old large.gif",
        }
        assert {url: http.get(f"/fedora/get/{url}").text for url in expected} == expected
        for url, status in {
            "demo:2": 404,
            "demo:1/none": 404,
            "demo:1/2026-13-01": 400,
            "demo:1/demo:images/none": 404,
            "nested%2Fother/demo:images/getImage": 404,
            "demo:1/demo:images/getImage?size=../x": 400,
            "demo:1/demo:images/escape": 400,
            ".git/config": 404,
        }.items():
            http("GET", f"/fedora/get/{url}", status)
        write(store.root, ".gitfedora/methods.toml", "not = [toml")
        assert "faulty" in http("GET", "/fedora/get/demo:1/demo:images/getImage", 500).text
