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
TREES = {name: ast.parse(path.read_text(encoding="utf-8")) for name, path in MODULES.items()}


def imported(tree):
    """The modules that a file imports: at once, deferred or for typing."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                yield inner if inner in MODULES or inner == "lmpcore._core" else node.module


def needed_by(name):
    """Importing a module runs the packages above it too, unless they are under way already."""
    for module in imported(TREES[name]):
        yield module
        while (module := module.rpartition(".")[0]) and not f"{name}.".startswith(f"{module}."):
            yield module


def test_there_is_no_import_circle():
    graph = {name: set(needed_by(name)) & MODULES.keys() for name in MODULES}
    order = list(graphlib.TopologicalSorter(graph).static_order())  # A CycleError names the circle.
    assert order.index("lmpcore.case.data") < order.index("lmpcore.api.market")


def private_names(tree):
    """Those that a file defines, and the line of each read or import of one."""
    defined, reads = set(), []
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            defined.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            defined.add(node.id)
        elif isinstance(node, ast.Attribute):
            if isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self":
                defined.add(node.attr)
            else:
                reads.append((node.attr, node.lineno))
        elif isinstance(node, ast.ImportFrom):
            reads += [(alias.name, node.lineno) for alias in node.names if node.module != "lmpcore"]
    return {name for name in defined if name.startswith("_") and not name.endswith("__")}, reads


def test_few_reads_of_a_private_name_cross_a_file():
    files = {module: private_names(tree) for module, tree in TREES.items()}
    private = set().union(*(defined for defined, _ in files.values()))
    crossing = [
        f"{module}:{line} {name}"
        for module, (defined, reads) in files.items()
        for name, line in reads
        if name in private and name not in defined
    ]
    assert len(crossing) <= 10, crossing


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
