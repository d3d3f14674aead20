"""The manual's examples run, its links lead somewhere, and it names everything that is public."""

import dataclasses
import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import click
import pytest

import lmpcore
from lmpcore.cli import main
from lmpcore.options import Options

ROOT = Path(__file__).parents[1]
PAGES = {path: path.read_text(encoding="utf-8") for path in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]}
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.M | re.S)


def each_page(pages):
    return pytest.mark.parametrize("page", sorted(pages), ids=lambda path: path.name)


def script_of(page):
    """The page's Python blocks, each at its own line so that a traceback points into the page."""
    text, script = PAGES[page], ""
    for block in FENCE.finditer(text):
        if block[1] == "python":
            script += "\n" * (text.count("\n", 0, block.start(2)) - script.count("\n")) + block[2]
    return script


@each_page(page for page in PAGES if script_of(page))
def test_the_examples_run(page, tmp_path):
    runner = f"exec(compile({script_of(page)!a}, {str(page)!a}, 'exec'))"
    environment = os.environ | {"MPLBACKEND": "Agg", "PYTHONUTF8": "1"}
    done = subprocess.run([sys.executable, "-c", runner], cwd=tmp_path, env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", PAGES[page]), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page(PAGES)
def test_relative_links_resolve(page):
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", re.sub(r"`[^`]*`", "", FENCE.sub("", PAGES[page]))):
        name, _, anchor = link.partition("#")
        target = Path(os.path.normpath(page.parent / name)) if name else page
        if not target.exists() or (anchor and target in PAGES and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


def test_the_readme_leads_to_every_page():
    readme = PAGES[ROOT / "README.md"]
    assert not [page.name for page in PAGES if page.parent != ROOT and f"(docs/{page.name}" not in readme]


def unmentioned(names):
    """A name counts only where it is set as code."""
    blocks = [block[2] for text in PAGES.values() for block in FENCE.finditer(text)]
    spans = [span for text in PAGES.values() for span in re.findall(r"`([^`]+)`", FENCE.sub("", text))]
    code = "\n".join(blocks + spans)
    return sorted(name for name in names if not re.search(rf"(?<!\w){re.escape(name)}(?![\w-])", code))


def public_names(thing):
    """Its members and the arguments of its methods, but not what it inherits from Python."""
    inherited = {*dir(Exception), *dir(tuple)}
    for name in dir(thing):
        if not name.startswith("_") and name not in inherited:
            yield name
            if inspect.isfunction(member := inspect.getattr_static(type(thing), name, None)):
                yield from list(inspect.signature(member).parameters)[1:]


def test_every_public_name_is_in_the_manual():
    result, factors = lmpcore.price("pjm5"), lmpcore.sensitivities("pjm5")
    exported = [getattr(lmpcore, name) for name in lmpcore.__all__]
    things = [
        *(lmpcore.read("pjm5"), lmpcore.Market("pjm5"), lmpcore.Penalties(), result, factors),
        *(result.explain(2), result.bonding_factors(2), result.settlement(), factors.fnd(0.0)),
        lmpcore.simulate("pjm5", [1.0], workers=1),
        *(kind("") for kind in exported if isinstance(kind, type) and issubclass(kind, Exception)),
    ]
    assert {kind for kind in exported if isinstance(kind, type)} <= set(map(type, things))
    names = {*lmpcore.__all__, *(field.name for field in dataclasses.fields(Options))}
    names |= {name for thing in things for name in public_names(thing)}
    names |= {
        name for each in filter(inspect.isfunction, exported) for name in inspect.signature(each).parameters
    }
    assert not unmentioned(names)


def test_every_command_and_option_is_in_the_manual():
    """An option may stand there under its Python name."""
    assert not unmentioned(f"lmpcore {name}" for name in main.commands)
    options = [
        each for own in main.commands.values() for each in own.params if isinstance(each, click.Option)
    ]
    assert not [flag for each in options if unmentioned([flag := each.opts[0]]) and unmentioned([each.name])]
