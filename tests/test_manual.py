"""The manual's examples run, its links lead somewhere, and all that is public is described."""

import dataclasses
import inspect
import itertools
import json
import os
import re
import subprocess
import sys
import tomllib
import typing
from functools import cached_property
from pathlib import Path
from types import FunctionType

import click
import pandas as pd
import pytest

import lmpcore
from lmpcore.api.options import PricingOptions
from lmpcore.cli import main
from lmpcore.models.families.table import FAMILIES
from lmpcore.options import CHOICES, MODELS, Options

ROOT = Path(__file__).parents[1]
FENCE = re.compile(r"^```([\w{}-]*).*?\n(.*?)^```$", re.M | re.S)


def as_markdown(notebook):
    cells = json.loads(notebook.read_text(encoding="utf-8"))["cells"]
    forms = {"markdown": "{}\n", "code": "```python\n{}\n```\n"}
    return "\n".join(forms[cell["cell_type"]].format("".join(cell["source"])) for cell in cells)


NOTEBOOKS = sorted(ROOT.glob("docs/notebooks/*.ipynb"))
PAGES = {path: path.read_text(encoding="utf-8") for path in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]}
PAGES |= {path: as_markdown(path) for path in NOTEBOOKS}
EXPORTED = [getattr(lmpcore, name) for name in lmpcore.__all__]


def each_page(pages):
    return pytest.mark.parametrize("page", sorted(pages), ids=lambda path: path.name)


def script_of(page):
    """The page's Python blocks, each at its own line so that a traceback points into the page."""
    text, script = PAGES[page], ""
    for block in FENCE.finditer(text):
        if block[1] == "python":
            script += "\n" * (text.count("\n", 0, block.start(2)) - script.count("\n")) + block[2]
    return script


def shown_output(page):
    """The lines of each block of text that stands right after a Python block. Three dots leave some out."""
    for code, output in itertools.pairwise(FENCE.finditer(PAGES[page])):
        if (code[1], output[1]) == ("python", "text") and not PAGES[page][
            code.end() : output.start()
        ].strip():
            yield from (line for line in output[2].splitlines() if line.strip() != "...")


@each_page(page for page in PAGES if script_of(page))
def test_the_examples_run_and_print_what_is_shown(page, tmp_path):
    runner = f"exec(compile({script_of(page)!a}, {str(page)!a}, 'exec'))"
    environment = os.environ | {"MPLBACKEND": "Agg", "PYTHONUTF8": "1"}
    done = subprocess.run([sys.executable, "-c", runner], cwd=tmp_path, env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    printed = " ".join(done.stdout.decode().split())
    assert not [line for line in shown_output(page) if " ".join(line.split()) not in printed]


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


def test_the_readme_and_the_site_lead_to_every_page():
    readme, index = PAGES[ROOT / "README.md"], PAGES[ROOT / "docs/index.md"]
    pages = {page.relative_to(ROOT / "docs") for page in PAGES if page.parent != ROOT} - {Path("index.md")}
    assert not [page for page in pages if page.with_suffix("").as_posix() not in index.splitlines()]
    assert not [page for page in pages - {Path("notices.md")} if f"(docs/{page.as_posix()}" not in readme]


@pytest.fixture(scope="module")
def things():
    """One of each class that a public call gives."""
    tables = {
        "reserves": pd.DataFrame({"reserve": ["spin"], "mw": 10}),
        "reserve_offers": pd.DataFrame({"generator": [4], "product": "spin"}),
    }
    market = lmpcore.Market(lmpcore.read("pjm5").with_tables(tables))
    result, day, factors = market.price(), market.clear([1.0]), lmpcore.sensitivities("pjm5")
    return [
        *(market, market.case, lmpcore.Penalties(), factors, factors.fnd(0.0)),
        *(result, result.explain(2), result.explain_reserve("spin"), result.bonding_factors(2)),
        *(result.settlement(), day, day.settlement(), day.price_difference(2)),
        *(kind("") for kind in EXPORTED if isinstance(kind, type) and issubclass(kind, Exception)),
    ]


def members(thing):
    """Each public name with what its class holds under it, but not what it inherits from Python."""
    names = {name for name in dir(thing) if not name.startswith("_")} - {*dir(Exception), *dir(tuple)}
    return {name: inspect.getattr_static(type(thing), name, None) for name in names}


def entries(docstring, titles):
    """The text of each name under these titles."""
    sections = re.findall(rf"^(?:{titles}):\n((?:    .*\n?)+)", docstring or "", re.M)
    return dict(re.findall(r"^    \**(\w+): (.*(?:\n     .*)*)", "".join(sections), re.M))


def test_the_api_page_has_every_public_name(things):
    listed = re.findall(
        r"^\.\. auto(?:function|class|exception):: ([\w.]+)", PAGES[ROOT / "docs/api.md"], re.M
    )
    assert {kind for kind in EXPORTED if isinstance(kind, type)} <= set(map(type, things))
    assert {name.rpartition(".")[2] for name in listed} == {
        *lmpcore.__all__,
        *(type(thing).__name__ for thing in things),
    }


def test_every_public_member_is_described(things):
    for thing in things:
        kinds = type(thing).__mro__
        attributes = {name for kind in kinds for name in entries(inspect.getdoc(kind), "Attributes")}
        own = members(thing)
        plain = {name for name in own if not isinstance(own[name], (FunctionType, property, cached_property))}
        assert plain == attributes, kinds[0]
        assert all(each.__doc__ for each in (kinds[0], *(own[name] for name in own.keys() - plain))), kinds[0]


def test_every_argument_is_described_with_its_default(things):
    methods = [each for thing in things for each in members(thing).values()]
    for call in [lmpcore.Market, *filter(inspect.isfunction, EXPORTED + methods)]:
        text, given = inspect.getdoc(call), dict(inspect.signature(call).parameters)
        described = entries(text, "Args|Keyword Args")
        optional = {name for name, each in given.items() if each.default is not each.empty}
        if call is lmpcore.price:
            optional = set(PricingOptions.__annotations__)
            del given["options"]
        assert described.keys() == given.keys() - {"self"} | optional, call
        if "default of each" not in " ".join(text.split()):
            assert not [name for name in optional if "default" not in described[name]], call


def test_an_editor_sees_every_option_and_its_values():
    hints = typing.get_type_hints(PricingOptions)
    assert hints.keys() == {field.name for field in dataclasses.fields(Options)}
    for name, by_model in (CHOICES | {"model": {"": MODELS}}).items():
        assert set(typing.get_args(typing.get_args(hints[name])[0])) == set().union(*by_model.values())
    for call in (lmpcore.price, lmpcore.Market.__init__, lmpcore.simulate):
        assert typing.get_type_hints(call)["options"] == typing.Unpack[PricingOptions]


def test_the_citation_names_this_release():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["version"]
    assert f"version: {version}" in (ROOT / "CITATION.cff").read_text(encoding="utf-8").splitlines()


def test_the_formulation_has_the_name_of_every_family_of_rows():
    store = {"name": "battery", "bus": 4, "pmax": 1, "energy": 1}
    tables = {
        "storage": pd.DataFrame([store]),
        "interfaces": pd.DataFrame([{"interface": "export", "branch": 1, "max": 1}]),
        "budgets": pd.DataFrame([{"budget": "water", "generator": 1, "max": 1}]),
        "reserves": pd.DataFrame([{"reserve": "spin", "mw": 1}]),
        "reserve_offers": pd.DataFrame([{"generator": 1, "product": "spin"}]),
    }
    data = lmpcore.read("pjm5").with_tables(tables)._data
    page = re.sub(r"generator \d", "generator 1", PAGES[ROOT / "docs/formulation.md"])
    for family in FAMILIES:
        assert f"`{family.name(data, 0, True)}`" in page
        assert not family.is_limit or f"| `{family.kind}` |" in page


def test_every_command_is_in_the_manual_and_every_option_has_help():
    for name, command in main.commands.items():
        assert f"| `lmpcore {name} " in PAGES[ROOT / "docs/command-line.md"]
        assert not [each.name for each in command.params if isinstance(each, click.Option) and not each.help]
