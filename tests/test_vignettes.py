import re
from pathlib import Path

import pytest

from vignettes import render

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "vignettes").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def prose(page):
    return re.sub(r"^```.*?^```$", "", page.read_text(encoding="utf-8"), flags=re.MULTILINE | re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", prose(page), flags=re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(page):
    broken = []
    for link in re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page))):
        if re.match(r"[a-z]+:", link):
            continue
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and target.suffix == ".md" and anchor not in anchors(target)):
            broken.append(link)
    return broken


@each_page
def test_the_page_shows_what_its_code_prints(page):
    stale = render.stale_lines(page)
    assert not stale, "\n".join(
        [*stale, f"If that is right: python vignettes/render.py {page.relative_to(ROOT)}"]
    )


def test_one_stale_digit_is_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("```python\nprint(round(2 / 3, 4))\n```\n\n```text\n0.6666\n```\n")
    assert render.stale_lines(page)[3:] == ["-0.6666", "+0.6667"]


@each_page
def test_its_links_and_pictures_exist(page):
    assert broken_links(page) == []


def test_the_manual_beside_the_reference_stays_short():
    texts = [page.read_text(encoding="utf-8") for page in PAGES if page.name != "reference.md"]
    assert sum(len(text.split()) for text in texts) <= 33_000


@each_page
def test_it_names_no_commit(page):
    assert re.findall(r"(?<![\w.])(?=\w*\d)(?=\w*[a-f])[0-9a-f]{7,40}\b", prose(page)) == []


def test_broken_links_are_found(tmp_path):
    page = tmp_path / "a.md"
    page.write_text("# A `b`, c\n[x](a.md#a-b-c) [x](#d) ![x](no.png) `f[0](1)` [x](https://example.org)\n")
    assert broken_links(page) == ["#d", "no.png"]


def test_output_and_pictures_are_rewritten(tmp_path):
    page = tmp_path / "page.md"
    source = (
        "```python\nx = 6\nopen('litter', 'w').close()\n```\nWords.\n```text\nkept\n```\n"
        "```py\nnot run\n```\n"
        "```python\nimport matplotlib.pyplot as plt\nplt.plot([1, x])\nprint(7 * x)\n```\n\n"
        "```text\nstale\n```\n\n![A line](figures/line.png)\n"
    )
    page.write_text(source)
    render.rewrite(page)
    assert page.read_text() == source.replace("stale", "42")
    assert (tmp_path / "figures/line.png").read_bytes().startswith(b"\x89PNG")
    assert not Path("litter").exists()


@pytest.mark.parametrize("after", ["```text\n1\n```", "![x](x.png)"])
def test_a_block_must_make_what_follows_it(tmp_path, after):
    page = tmp_path / "page.md"
    page.write_text(f"Title\n```python\n1\n```\n{after}\n")
    with pytest.raises(ValueError, match="page.md:2 .* nothing"):
        render.run(page)
