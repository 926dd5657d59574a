import subprocess

from hypothesis import example, given, settings
from hypothesis import strategies as st

from gitfedora.git.config import simple_settings

LINES = st.sampled_from(
    [
        "[core]",
        "[Gc] # c",
        '[remote "A.b"]',
        "[a.b]",
        "[a] k = v",
        "; c",
        "",
        "\tAuto = 0",
        "url=a  b ; c",
        "k =",
        "flag",
    ]
) | st.text('k= "\\#\t\r\xe9', max_size=6).map("k".__add__)


@settings(max_examples=60)
@given(st.lists(LINES, max_size=6))
@example(['[remote "A.b"]', "URL = x y # c"])
def test_simple_settings_are_read_as_git_reads_them(tmp_path_factory, lines):
    folder = tmp_path_factory.getbasetemp()
    outer = simple_settings(folder / "nowhere")
    (folder / "config").write_text("\n".join(["[first]", *lines, ""]))
    found = simple_settings(folder)
    assert found is not None or lines != ['[remote "A.b"]', "URL = x y # c"]
    if found is not None:
        listing = subprocess.check_output(["git", "config", "-f", folder / "config", "-lz"]).decode()
        assert found == outer | dict(item.split("\n", 1) for item in listing.split("\0")[:-1])
