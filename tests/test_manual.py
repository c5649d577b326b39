import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tests.pages import DOCS, blocks, run_page
from vi2d.runs.compose import compose
from vi2d.runs.keys import SELECTORS, flatten, parse_arguments
from vi2d.runs.sweep.grid import expand
from vi2d.tasks import list_tasks

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
PAGES = [README, *sorted(DOCS.glob("*.md"))]
COMMAND = re.compile(
    r"(?:^ *(?:accelerate .*)?|`accelerate launch )(?:scripts/\w+.py|vi2d run|vi2d sweep) ([^`\n]*)",
    re.MULTILINE,
)


def test_the_workflow_gets_the_readmes_commands_and_python(tmp_path):
    subprocess.run([sys.executable, ROOT / ".github" / "readme_files.py", tmp_path], check=True)
    shown = dict.fromkeys(("sh", "python", "text"), "")
    for language, _, code in blocks(README):
        shown[language] += "" if code.startswith(("pip ", "make ")) else code
    assert (tmp_path / "commands.sh").read_text() == shown["sh"]
    assert (tmp_path / "example.py").read_text() == shown["python"]


@pytest.mark.parametrize(
    ("page", "name"),
    [
        ("backbones.md", "encoding"),
        ("speed.md", "ran"),
        ("pretrained.md", "tokens"),
    ],
)
def test_the_python_on_a_reference_page_runs(page, name):
    assert name in run_page(DOCS / page)


def test_every_run_and_sweep_in_the_manual_has_valid_keys(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("vi2d.runs.sweep.grid.uea_sets", lambda root: ["Libras"])
    (tmp_path / "scripts").symlink_to(ROOT / "scripts")
    for file, page in [("ablation.yaml", "sweeps.md"), ("mine.yaml", "configuration.md")]:
        (code,) = [code for language, _, code in blocks(DOCS / page) if language == "yaml"]
        Path(file).write_text(code)
    # The commands on the page about custom models need its project, and are run in full with it.
    texts = [page.read_text().replace("\\\n", " ") for page in PAGES if page.name != "custom-models.md"]
    commands = [command for text in texts for command in COMMAND.findall(text)]
    assert len(commands) > 15
    for command in [*commands, "config=mine.yaml"]:
        for point in expand(parse_arguments(shlex.split(command, comments=True))):
            assert compose(point.keys).data.source, command


@pytest.mark.parametrize("task", list_tasks())
def test_the_settings_page_names_every_key(task):
    keys = set(flatten(compose({"task": task}).to_dict())) - set(SELECTORS.values())
    page = (DOCS / "configuration.md").read_text()
    assert [key for key in keys if not key.startswith("backbone.") and f"`{key}`" not in page] == []


@pytest.mark.parametrize(
    "page",
    [*sorted(ROOT.glob("*.md")), *sorted(DOCS.rglob("*.md"))],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
def test_links_between_pages_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
