"""CGMES, UCTE and IIDM. A case is right if the state that PowSyBl's load flow finds balances in it."""

import gzip
import io
import re
import zipfile

import numpy as np
import pypowsybl as pb
import pytest

import lmpcore
from formats.raw_files import raw_text, sections, transformer
from formats.support import assert_same, read_text
from lmpcore import CaseError, LmpWarning
from lmpcore.formats import limits

pytestmark = pytest.mark.filterwarnings("ignore::lmpcore.LmpWarning")

# Two countries that an X-node joins, with a phase shifter and a rated coupler.
UCTE = """##C 2007.05.01
##N
##ZBE
BAAAAA11 Zürich       0 3 400.00 100.000 20.0000 -300.00 0.00000 0.00000 -900.00 500.000 -500.00
BAAAAA12              0 0        50.0000 10.0000 0.00000 0.00000
BBBBBB11              0 0        50.0000 10.0000 0.00000 0.00000
##ZFR
FAAAAA11              0 2 400.00 500.000 80.0000 -400.00 0.00000 0.00000 -900.00 500.000 -500.00
##ZXX
XBEFR111              0 0        0.00000 0.00000 0.00000 0.00000
##L
BAAAAA11 BAAAAA12 1 2 0.0000 0.0000 0.000000    500
BAAAAA12 BBBBBB11 1 0 1.0000 10.000 50.00000   1000
BBBBBB11 XBEFR111 1 0 0.5000 6.0000 30.00000   2000
FAAAAA11 XBEFR111 1 0 0.7000 8.0000 40.00000   1500
##T
BAAAAA12 BBBBBB11 2 0 400.0 400.0       0.2080 25.500 -2.16250 1.0625   1200
##R
BAAAAA12 BBBBBB11 2                    1.000 90.00 10   2       SYMM
"""


def solved(network, **options):
    tight = {"slackBusPMaxMismatch": "0.001", "newtonRaphsonConvEpsPerEq": "1e-8"}
    result = pb.loadflow.run_ac(network, pb.loadflow.Parameters(provider_parameters=tight, **options))
    assert result[0].status.name == "CONVERGED"
    return network


def mismatch(source):
    return lmpcore.read(source).mismatch().mva.max()


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


@pytest.fixture(scope="module")
def cgmes():
    """The profiles of a solved node-breaker network, by file name."""
    network = pb.network.create_four_substations_node_breaker_network()
    network.update_vsc_converter_stations(id="VSC2", target_q=0.0)  # PowSyBl's round trip turns its sign.
    solved(network)
    with zipfile.ZipFile(network.save_to_binary_buffer("CGMES")) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


@pytest.mark.parametrize(
    "name",
    [
        "micro_grid_be_network",
        "micro_grid_nl_network",
        "four_substations_node_breaker_network",
        "eurostag_tutorial_example1_with_tie_lines_and_areas",
        "ieee57",
    ],
)
def test_the_load_flow_balances_in_the_case(name):
    network = solved(getattr(pb.network, f"create_{name}")())
    case = lmpcore.read(network)
    assert case.mismatch().mva.max() < 0.002 and np.ptp(case.buses.va) > 0.1
    assert (
        case.generators["id"].tolist()[: len(network.get_generators())]
        == network.get_generators().index.tolist()
    )
    network.per_unit = True
    assert_same(lmpcore.read(network), case)
    assert network.per_unit


def test_branches_that_are_open_at_one_end_still_charge():
    network = pb.network.create_micro_grid_be_network()
    network.update_lines(id=network.get_lines().index[0], connected2=False)
    network.update_3_windings_transformers(
        id=network.get_3_windings_transformers().index[0], connected2=False
    )
    case = lmpcore.read(solved(network))
    assert case.mismatch().mva.max() < 0.002 and (~case.branches.in_service).sum() == 2


def test_taps_stand_where_the_load_flow_left_them():
    network = pb.network.create_eurostag_tutorial_example1_network()
    network.update_ratio_tap_changers(id="NHV2_NLOAD", target_v=180.0)
    solved(network, transformer_voltage_control_on=True, distributed_slack=False)
    taps, variants = network.get_ratio_tap_changers(), network.get_variant_ids()
    assert (taps.tap != taps.solved_tap_position).any()
    with pytest.warns(LmpWarning, match="1 tap changer, 1 control at the solved position"):
        found = lmpcore.read(network).mismatch()
    # The slack bus has no generator here, so PowSyBl's own mismatch stays at it.
    assert found.q.abs().max() < 0.002 and (found.p.abs() > 0.002).sum() <= 1
    assert network.get_ratio_tap_changers().equals(taps) and network.get_variant_ids() == variants


def test_limits_of_branches_units_and_dc_lines():
    network = pb.network.create_four_substations_node_breaker_network()
    case = lmpcore.read(network)
    amperes = network.get_loading_limits().loc["LINE_S3S4"].query("acceptable_duration < 0").value.min()
    assert case.branches.set_index("id").rating["LINE_S3S4"] == pytest.approx(
        np.sqrt(3) * 400 * amperes / 1000
    )
    points = network.get_reactive_capability_curve_points().loc["GH1"].to_numpy()
    curve = case.generators.set_index("id").loc["GH1", ["pc1", "qc1min", "qc1max", "pc2", "qc2min", "qc2max"]]
    assert curve.tolist() == pytest.approx(points.ravel())
    assert (
        case.dc_lines.pmax.tolist()
        == network.get_hvdc_lines().max_p.tolist()
        == (-case.dc_lines.pmin).tolist()
    )
    lines = lmpcore.read(solved(network)).dc_lines
    np.testing.assert_allclose(lines.p_from * (1 - lines.loss1), lines.p_to, atol=1e-6)


@pytest.mark.parametrize("writing", [str.encode, lambda text: text.replace("\n", "\r\n").encode("cp1252")])
def test_ucte(writing, tmp_path):
    case = read_text(tmp_path, writing(UCTE), "two.uct")
    buses, branches = case.buses.set_index("name"), case.branches.set_index("name")
    assert buses.pd.to_dict() == {
        "BAAAAA11": 100,
        "BAAAAA12": 50,
        "BBBBBB11": 50,
        "FAAAAA11": 500,
        "XBEFR111": 0,
    }
    assert buses.area[["BAAAAA11", "FAAAAA11"]].tolist() == [1, 2]
    assert branches.loc["BAAAAA11 BAAAAA12 1", ["x", "rating"]].tolist() == pytest.approx(
        [0, 0.5 * 380 * 3**0.5]
    )
    assert branches.rating["FAAAAA11 XBEFR111 1"] == pytest.approx(1.5 * 380 * 3**0.5)
    assert mismatch(solved(pb.network.load_from_string("two.uct", UCTE), distributed_slack=False)) < 0.002


def test_cgmes_in_a_folder_an_archive_or_an_archive_of_archives(cgmes, tmp_path):
    case = read_text(tmp_path, zipped(cgmes), "grid.zip")
    assert case.mismatch().mva.max() < 0.01 and np.ptp(case.buses.va) > 0.1
    nested = zipped({f"parts/{name}.zip": zipped({name: content}) for name, content in cgmes.items()})
    assert_same(read_text(tmp_path, nested, "nested.zip"), case)
    (tmp_path / "grid").mkdir()
    for name, content in cgmes.items():
        (tmp_path / "grid" / name).write_bytes(content)
    assert_same(lmpcore.read(tmp_path / "grid"), case)


@pytest.mark.parametrize(("name", "kind"), [("a.xiidm", "XIIDM"), ("a.xml.gz", "XIIDM"), ("a.json", "JIIDM")])
def test_iidm_files_give_the_networks_case(name, kind, tmp_path):
    network = solved(pb.network.create_eurostag_tutorial_example1_network())
    content = network.save_to_string(kind).encode()
    case = read_text(tmp_path, gzip.compress(content) if name.endswith(".gz") else content, name)
    assert_same(case, lmpcore.read(network))
    assert case.mismatch().mva.max() < 0.002


def test_faulty_and_oversized_files_are_refused(cgmes, tmp_path, monkeypatch):
    equipment = next(name for name in cgmes if "EQ" in name)
    for members, words in (
        (
            {name: content for name, content in cgmes.items() if "SSH" not in name},
            "lacks the CGMES profile SSH",
        ),
        (cgmes | {equipment: cgmes[equipment][:5000]}, r"EQ.xml is damaged or cut off \(.*line \d+"),
        ({"a.xml": '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>'}, "a.xml, line 1: a DOCTYPE"),
        ({"a.xml": "<a/>"}, "PowSyBl could not read"),
        ({"case9.m": "x = 1;"}, "holds no CGMES, UCTE or IIDM files; unpack it"),
    ):
        with pytest.raises(CaseError, match=words):
            read_text(tmp_path, zipped(members), "grid.zip")
    with pytest.raises(CaseError, match="cannot unpack grid.zip"):
        read_text(tmp_path, zipped(cgmes)[:3000], "grid.zip")
    monkeypatch.setattr(limits, "CASE_BYTES", 2**20)
    large = zipped({f"{number}.xml": bytes(400_000) for number in range(3)})
    for content in (large, zipped({"inner.zip": large})):
        with pytest.raises(CaseError, match="grid.zip holds more than 1 MB"):
            read_text(tmp_path, content, "grid.zip")


@pytest.mark.parametrize("revision", [33, 35])
def test_powsybl_as_a_second_reader_of_raw_files(revision, tmp_path):
    found = sections(revision)
    found["load"] = ["3, '1', 1, 7, 3, 100.0, 30.0"]
    windings = [(1.04, 220.0, 3.0), (0.98, 121.0)]
    found["transformer"] += transformer(revision, (1, 3), (3e5, 0.12, 250.0), windings, (3, 3, 1))
    ours = read_text(tmp_path, raw_text(revision, found), "grid.raw")
    plain = re.sub(r"(?m)^(@!|GENERAL|RATING).*\n", "", raw_text(revision, found))
    theirs = lmpcore.read(pb.network.load_from_string("grid.raw", plain.replace("1, -2,", "1, 2,")))
    order = [theirs.buses["name"].tolist().index(name) for name in ours.buses["name"][:4]] + [4]
    expected = lmpcore.sensitivities(theirs).ybus.toarray()[np.ix_(order, order)]
    np.testing.assert_allclose(lmpcore.sensitivities(ours).ybus.toarray(), expected, atol=1e-9)
