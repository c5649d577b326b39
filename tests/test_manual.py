import re
from pathlib import Path

import pytest

from tests.estimators.pages import DOCS, run_page
from vi2d.runs.compose import compose
from vi2d.runs.keys import SELECTORS, flatten
from vi2d.tasks import list_tasks

README = Path(__file__).parents[1] / "README.md"


def test_the_readmes_python_forecasts_a_year():
    assert run_page(README)["interval"].shape == (12, 2)


@pytest.mark.parametrize("task", list_tasks())
def test_the_settings_page_names_every_key(task):
    keys = set(flatten(compose({"task": task}).to_dict())) - set(SELECTORS.values())
    page = (DOCS / "configuration.md").read_text()
    assert [key for key in keys if not key.startswith("backbone.") and f"`{key}`" not in page] == []


@pytest.mark.parametrize("page", [README, *DOCS.glob("*.md")], ids=lambda page: page.name)
def test_links_between_pages_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
