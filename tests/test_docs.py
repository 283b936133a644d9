"""The manual's examples run, its links lead somewhere, and it names the whole public interface."""

import inspect
import re
from pathlib import Path

import pytest
from raw_scenes import Scene, write_view

import napari_acbm as acbm

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page)], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if "img_01.tif" in page.read_text():
        for number, view in enumerate(Scene().views((200, 200)), 1):
            write_view(f"img_0{number}.tif", view)
    namespace = {}
    for example in examples(page):
        exec(compile(example, page.name, "exec"), namespace)
    assert namespace["acbm"] is acbm


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_api_page_names_everything_public():
    page = (ROOT / "docs" / "api.md").read_text()
    names = set(acbm.__all__)
    for name in acbm.__all__:
        if inspect.isfunction(function := getattr(acbm, name)):
            names |= set(inspect.signature(function).parameters)
    names |= {code.name for code in acbm.Rejection}
    assert [name for name in sorted(names) if not re.search(rf"\b{name}\b", page)] == []
