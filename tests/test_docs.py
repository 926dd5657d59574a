import re
import subprocess
import sys

import gitfedora
from gitfedora.cli.main import COMMANDS
from tests.support.commands import PROJECT, shell
from tests.support.folders import save, write


def code_blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (PROJECT / page).read_text(), re.DOTALL)


def test_the_api_example_runs(tmp_path):
    subprocess.run([sys.executable, "-c", code_blocks("docs/api.md", "python")[0]], cwd=tmp_path, check=True)
    assert (tmp_path / "notes/plan.md").read_text() == "two\n"


def test_recovery_with_git_alone_works_as_documented(store, clock, tmp_path):
    stamp = save(store, clock, "plan.md", "the old plan\n")
    save(store, clock, "plan.md", "the new plan\n")
    out = write(tmp_path, "out/plan.md").parent
    script = code_blocks("docs/format.md", "sh")[0].replace("STAMP", stamp).replace("/somewhere", str(out))
    assert "the old plan" in shell(script, store.root)
    assert (out / "plan.md").read_text() == "the new plan\n"


def test_every_command_and_public_name_is_documented():
    commands, api = ((PROJECT / "docs" / page).read_text() for page in ("commands.md", "api.md"))
    assert [name for group in COMMANDS.values() for name in group if f"`{name}" not in commands] == []
    methods = [name for name in dir(gitfedora.Store) if not name.startswith("_") and name not in ("close", "root")]
    assert [name for name in (*gitfedora.__all__, *methods) if not re.search(rf"[`.=]{name}\b", api)] == []
    assert all(getattr(gitfedora, name) for name in gitfedora.__all__)
