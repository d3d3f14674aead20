"""What importing lmpcore brings in: no circle, nothing heavy for the help, and no optional package."""

import ast
import graphlib
import json
import subprocess
import sys
from pathlib import Path

import pytest

import lmpcore

PACKAGE = Path(lmpcore.__file__).parent
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imported_at_once(node):
    """The modules that a statement imports when its file is imported."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        assert node.level == 0, "imports are absolute"
        for alias in node.names:
            yield inner if (inner := f"{node.module}.{alias.name}") in MODULES else node.module
    elif not isinstance(node, ast.FunctionDef) and not (
        isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
    ):
        for child in ast.iter_child_nodes(node):
            yield from imported_at_once(child)


def needed_by(name):
    """Importing a module runs the packages above it too, unless they are under way already."""
    for module in imported_at_once(ast.parse(MODULES[name].read_text(encoding="utf-8"))):
        yield module
        while (module := module.rpartition(".")[0]) and not f"{name}.".startswith(f"{module}."):
            yield module


def test_there_is_no_import_circle():
    graph = {name: set(needed_by(name)) & MODULES.keys() for name in MODULES}
    order = list(graphlib.TopologicalSorter(graph).static_order())  # A CycleError names the circle.
    assert order.index("lmpcore.case.data") < order.index("lmpcore.market")


def python(code, folder=None):
    done = subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_help_imports_nothing_heavy():
    shown = python(
        "import sys; from lmpcore.cli import main; main(['--help'], standalone_mode=False);"
        "assert not {'numpy', 'scipy', 'pandas', 'rich'} & sys.modules.keys()"
    )
    assert "report" in shown


OPTIONAL = ["matplotlib", "jinja2", "openpyxl", "pyarrow", "distributed", "dask", "cyipopt", "pandapower"]
CALLS = {
    "result.plot_prices()": "plot",
    "result.plot_map()": "plot",
    "result.plot_waterfall(2)": "plot",
    "result.plot_voltages()": "plot",
    "result.report('report.html')": "plot",
    "simulation.plot_heatmap()": "plot",
    "simulation.plot_duration()": "plot",
    "result.write('result.xlsx')": "excel",
    "lmpcore.read('grid.xlsx')": "excel",
    "simulation.export('prices.csv')": "parquet",
    "lmpcore.simulate('pjm5', [1.0], out='run')": "parquet",
    "lmpcore.simulate('pjm5', 'loads.parquet')": "parquet",
    "lmpcore.simulate('pjm5', [1.0], scheduler=object())": "dask",
    "lmpcore.price('pjm5', solver='ipopt')": "ipopt",
}
WITHOUT_EXTRAS = f"""
import json, sys
sys.modules.update(dict.fromkeys({OPTIONAL}))
import lmpcore
result, simulation, said = lmpcore.price("pjm5"), lmpcore.simulate("pjm5", [1.0], workers=1), {{}}
for call in {list(CALLS)}:
    try:
        eval(call)
    except lmpcore.LmpError as error:
        said[call] = str(error)
print(json.dumps(said))
"""


@pytest.fixture(scope="module")
def refusals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bare")
    lmpcore.read("pjm5").write(folder / "grid.xlsx")
    (folder / "loads.parquet").write_bytes(b"PAR1")
    return json.loads(python(WITHOUT_EXTRAS, folder))


@pytest.mark.parametrize(("call", "extra"), CALLS.items())
def test_a_missing_extra_gives_its_install_command(refusals, call, extra):
    assert f'pip install ".[{extra}]"' in refusals[call]
