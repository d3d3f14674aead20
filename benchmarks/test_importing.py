"""Time and memory to read other programs' files grow in step with the grid. Oversized files stop early."""

import gzip
import json
import subprocess
import sys
import time
import zipfile

import numpy as np
import pytest

import lmpcore
from formats.raw_files import raw_text, rawx_text, sections, transformer

pytestmark = pytest.mark.filterwarnings("ignore::lmpcore.LmpWarning")

# In a process of its own, after a small file has paid for the imports. Memory is Linux's peak.
MEASURE = """
import json, re, sys, time, warnings
import lmpcore
def peak():
    return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024
warnings.simplefilter("ignore")
lmpcore.read(sys.argv[1]).buses
before, found = peak(), []
for file in sys.argv[2:]:
    started = time.process_time()
    found.append([len(lmpcore.read(file).buses), time.process_time() - started, peak() - before])
print(json.dumps(found))
"""


def write_raw(count, path):
    found = {title: [] for title in sections(33)}
    for bus in range(1, count + 1):
        found["bus"].append(f"{bus}, 'Bus {bus}', 230.0, 1, 1, 1, 1, 1.0, {-bus / count}")
        found["load"].append(f"{bus}, '1', 1, 1, 1, 1.0, 0.5")
        found["branch"].append(f"{bus}, {bus % count + 1}, '1', 0.01, 0.1, 0.02, 100.0")
        if bus % 10 == 0:
            found["generator"].append(f"{bus}, '1', 10, 0, 9, -9, 1, 0, 100, 0, 1, 0, 0, 1, 1, 100, 20, 0")
            found["transformer"] += transformer(33, (bus, bus - 5), (0.0, 0.1, 100.0), [(1.01,), (1.0,)])
    path.write_text(raw_text(33, found))


def write_rawx(count, path):
    buses = range(1, count + 1)
    lines = [{"ibus": bus, "jbus": bus % count + 1, "xpu": 0.1} for bus in buses]
    loads = [{"ibus": bus, "pl": 1.0} for bus in buses]
    path.write_text(
        rawx_text(bus=[{"ibus": bus, "name": f"Bus {bus}"} for bus in buses], load=loads, acline=lines)
    )


def write_powsybl(count, path):
    import pypowsybl

    write_raw(count, path.with_suffix(".raw"))
    pypowsybl.network.load(path.with_suffix(".raw")).save(path, "XIIDM")


def write_pandapower(count, path):
    import pandapower

    net = pandapower.create_empty_network()
    buses = pandapower.create_buses(net, count, 110.0)
    pandapower.create_lines_from_parameters(net, buses, np.roll(buses, 1), 1.0, 0.1, 0.4, 10.0, 1.0)
    pandapower.create_loads(net, buses, 1.0)
    pandapower.create_ext_grid(net, 0)
    pandapower.to_json(net, path)


def write_pypsa(count, path):
    import pypsa

    network, buses = pypsa.Network(), np.arange(count).astype(str)
    network.set_snapshots(range(24))
    network.add("Bus", buses)
    network.add("Line", buses, bus0=buses, bus1=np.roll(buses, 1), x=0.1, s_nom=10.0)
    network.add("Load", buses, bus=buses, p_set=np.random.default_rng(0).random((24, count)))
    network.add("Generator", buses[::10], bus=buses[::10], p_nom=20.0)
    network.export_to_netcdf(path)


@pytest.mark.parametrize(
    ("suffix", "write", "count"),
    [
        (".raw", write_raw, 5_000),
        (".rawx", write_rawx, 5_000),
        (".xiidm", write_powsybl, 1_000),
        (".json", write_pandapower, 2_000),
        (".nc", write_pypsa, 2_000),
    ],
)
def test_ten_times_the_buses(suffix, write, count, tmp_path):
    files = [tmp_path / f"grid{size}{suffix}" for size in (10, count, 10 * count)]
    for size, file in zip((10, count, 10 * count), files, strict=True):
        write(size, file)
    small, large = json.loads(subprocess.check_output([sys.executable, "-c", MEASURE, *files]))
    print(
        f"\n{suffix}:",
        *(f"{buses:,} buses in {seconds:.2f} s and {mb:.0f} MB." for buses, seconds, mb in (small, large)),
    )
    assert (small[0], large[0]) == (count, 10 * count)
    assert large[1] < 15 * small[1] and large[2] < 15 * max(small[2], 20)


@pytest.mark.parametrize("name", ["grid.raw.gz", "grid.rawx.gz", "grid.json.gz", "grid.xiidm.gz", "grid.zip"])
def test_a_small_file_that_unpacks_to_a_gigabyte_is_refused_quickly(name, tmp_path):
    path, block = tmp_path / name, b"0" * 2**20
    if name.endswith(".gz"):
        path.write_bytes(gzip.compress(block) * 1024)
    else:
        with (
            zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
            archive.open("a.xml", "w") as file,
        ):
            file.writelines([block] * 1024)
    lmpcore.read("pjm5")  # Pays for the imports.
    started = time.process_time()
    with pytest.raises(lmpcore.CaseError, match="more than 256 MB"):
        lmpcore.read(path)
    print(f"\n{name}: refused in {time.process_time() - started:.2f} s")
    assert time.process_time() - started < 2
