"""The examples of the README and of docs/ run: each page as one script, in an empty folder.

That takes in Python blocks, the metasizer commands of sh blocks, and any block after ``<!-- file: NAME -->``,
which is saved under that name. To keep a block from being run, put the line ``<!-- not run -->`` before it;
its commands must still parse, as must those of a block with no language.
"""

import os
import re
import runpy
import shlex
import subprocess
import sys
import tomllib
from dataclasses import dataclass
from pathlib import Path

import pytest
import typer
from cases import slow

from metasizer.cli import app
from metasizer.core import aliases

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
NOT_RUN = "<!-- not run -->"
PYTHON = ("python", "py")
FENCE = re.compile(r"(?P<indent> *)(?P<fence>`{3,}|~{3,}) *(?P<language>[\w-]*)[^`]*")


@dataclass
class Block:
    language: str
    first_line: int
    lines: list[str]
    run: bool
    file: str | None


def blocks(text):
    """Every fenced block of a page."""
    found, lines, before = [], enumerate(text.splitlines(), 1), ""
    for number, line in lines:
        if opening := FENCE.fullmatch(line):
            file = re.fullmatch(r"<!-- file: (\S+) -->", before)
            block = Block(opening["language"].lower(), number + 1, [], before != NOT_RUN, file and file[1])
            for _, inner in lines:
                if inner.strip().startswith(opening["fence"]) and not inner.strip().strip(opening["fence"]):
                    break
                block.lines.append(inner.removeprefix(opening["indent"]))
            else:
                raise ValueError(f"the block that opens at line {number} is never closed")
            found.append(block)
        before = line.strip() or before
    return found


def commands(block):
    """The arguments of each metasizer command in a shell block."""
    joined = "\n".join(block.lines).replace("\\\n", " ").splitlines() if block.language in ("sh", "") else []
    return [shlex.split(line, comments=True)[1:] for line in joined if line.startswith("metasizer ")]


def script(text):
    """A page as Python, with every block where the page has it, so that a traceback points into the page."""
    lines = []
    for block in blocks(text):
        if block.file:
            code = [f"__import__('pathlib').Path({block.file!r}).write_text({chr(10).join(block.lines)!r})"]
        elif block.language in PYTHON:
            code = block.lines
        else:
            code = [f"__import__('command_line').run({words!r})" for words in commands(block)]
        if block.run and block.language and code:
            lines += [""] * (block.first_line - 1 - len(lines)) + code
    return "".join(f"{line}\n" for line in lines)


def python(folder, *arguments):
    """Run Python in a folder, and give what it printed."""
    done = subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env=os.environ | {"MPLBACKEND": "Agg", "PYTHONUTF8": "1", "PYTHONPATH": str(ROOT / "tests")},
        capture_output=True,
        encoding="utf-8",
        timeout=600,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def run_page(text, folder):
    (folder / "page.py").write_text(script(text), encoding="utf-8")
    return python(folder, "page.py")


def read(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page",
    [page if page.name == "commands.md" else slow(page) for page in PAGES if script(read(page))],
    ids=lambda page: page.name,
)
def test_the_examples_of_a_page_run(page, tmp_path):
    run_page(read(page), tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_command_parses_and_every_link_leads_somewhere(page):
    for verb, *words in (words for block in blocks(read(page)) for words in commands(block)):
        typer.main.get_command(app).commands[verb].make_context(verb, words)
    for target, heading in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", read(page)):
        path = page.parent / target if target else page
        assert path.exists(), target
        if heading:
            titles = re.findall(r"^#+ (.*)", read(path), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


def test_the_readme_lists_every_page():
    # These two only include files of the top folder in the site.
    pages = {page.name for page in (ROOT / "docs").glob("*.md")} - {"index.md", "contributing.md"}
    assert [name for name in pages if f"(docs/{name})" not in read(ROOT / "README.md")] == []


def test_every_older_name_is_listed():
    table = read(ROOT / "docs/commands.md").partition("## Older names")[2]
    groups = [aliases.PLUGIN_MEMBERS, aliases.KEYS, aliases.CLASSES]
    groups += [*aliases.ATTRIBUTES.values(), *aliases.ARGUMENTS.values()]
    names = {name for group in groups for pair in group.items() for name in pair}
    assert [name for name in names if f"`{name}`" not in table] == []


@pytest.mark.slow
def test_the_extensions_in_the_architecture_page_work(tmp_path):
    examples = [block for block in blocks(read(ROOT / "docs/architecture.md")) if block.language == "python"]
    lines = ["from metasizer.costs.ageing import *", "from metasizer.costs.objectives import *"]
    lines += [line for block in examples for line in block.lines]
    lines += [
        "import metasizer",
        "life = {'battery.cycle_life': {'model': 'exponential', 'a': 9000, 'b': 1}}",
        "best = metasizer.size('example', None, 'milp', objectives='cost,import', budget=30, set=life, bound=False)",
        "print('import_kwh' in best.front, round(best.life_years['battery']))",
    ]
    assert python(tmp_path, "-c", "\n".join(lines)) == "True 9\n"


@pytest.mark.parametrize("name", ["case_reference", "suite_page", "suite_1_page", "head_to_head_page"])
def test_a_generated_page_is_up_to_date(name):
    generator = runpy.run_path(str(ROOT / f"docs/{name}.py"))
    assert read(generator["PAGE"]) == generator["render"](), "Run: make docs"


def test_blocks_share_their_names_and_marked_ones_are_left_out(tmp_path):
    text = (
        f"```python\na = 2\n```\n{NOT_RUN}\n\n```python\na = 3\n```\n```toml\na = 4\n```\n"
        "````markdown\n```python\na = 5\n```\n````\n- In a list:\n  ```python\n  print(a)\n  ```\n"
    )
    assert run_page(text, tmp_path) == "2\n"


def test_a_broken_block_fails_with_its_line_in_the_page(tmp_path):
    with pytest.raises(AssertionError, match="line 5, in <module>"):
        run_page("# Title\n\n```python\na = 1\na / 0\n```\n", tmp_path)
    with pytest.raises(ValueError, match="line 2 is never closed"):
        blocks("Text\n```python\na = 1\n")


@pytest.mark.slow
def test_the_example_plug_ins_meet_the_contracts(tmp_path):
    (tmp_path / "test_page.py").write_text(script(read(ROOT / "docs/plugins.md")), encoding="utf-8")
    report = python(tmp_path, "-m", "pytest", "-v")
    assert "TestShrinking::test_descends_a_bowl PASSED" in report
    assert "TestArbitrage::test_schedules_pass_the_audit[depot] PASSED" in report
    assert "TestGridOnly::test_operate_agrees_with_the_schedules[depot] PASSED" in report


@pytest.mark.slow
def test_the_example_plug_ins_are_found_by_their_entry_points(tmp_path):
    text = read(ROOT / "docs/plugins.md")
    (settings,) = (block for block in blocks(text) if block.language == "toml")
    groups = tomllib.loads("\n".join(settings.lines))["project"]["entry-points"]
    # What pip would leave on the path.
    (tmp_path / "depot_methods.py").write_text(script(text), encoding="utf-8")
    info = tmp_path / "depot_methods-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: depot-methods\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "".join(
            f"[{group}]\n{name} = {home}\n" for group, one in groups.items() for name, home in one.items()
        )
    )
    use = (
        "import metasizer, depot_methods as d;"
        "named = metasizer.size('example', 'shrinking(spread=0.2)', 'arbitrage', budget=90);"
        "given = metasizer.size('example', d.Shrinking(0.2), d.arbitrage, budget=90);"
        "print(named.sizes.equals(given.sizes), named.to_dict()['algorithm'])"
    )
    assert python(tmp_path, "-c", use).splitlines()[-1] == "True shrinking(spread=0.2)"
