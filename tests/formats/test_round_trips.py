"""Writing then reading gives the same case, and a damaged file gives `CaseError`."""

import numpy as np
import pytest
from scipy.io import loadmat, savemat

import lmpcore
from formats.support import INPUTS, as_dict, assert_same, random_case
from lmpcore import CaseError
from lmpcore.case.check import problems

TARGETS = ["grid.m", "grid.m.gz", "grid.mat", "grid.xlsx", "grid"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("target", TARGETS)
def test_random_cases_come_back_in_every_digit(target, tmp_path):
    for seed in range(20):
        case = random_case(seed)
        case.write(tmp_path / target)  # Each over the last, whose tables must not linger.
        assert_same(lmpcore.read(tmp_path / target), case)


@pytest.mark.filterwarnings("ignore::lmpcore.LmpWarning")
@pytest.mark.parametrize("name", ["case_RTS_GMLC", "case_ACTIVSg200", "case9Q", "case4gs", "case5_3_he"])
def test_public_cases_pass_through_every_format(name, tmp_path):
    case = original = lmpcore.read(name)
    for target in reversed(TARGETS):
        case.write(tmp_path / target)
        case = lmpcore.read(tmp_path / target)
    assert_same(case, original)


def test_written_mat_file_is_what_scipy_reads(tmp_path):
    case = lmpcore.read("case14")
    case.write(tmp_path / "c.mat")
    struct = loadmat(tmp_path / "c.mat", simplify_cells=True)["mpc"]
    np.testing.assert_array_equal(struct["branch"], case._data.branch)
    assert (struct["version"], struct["bus_name"][0]) == ("2", "Bus 1     HV")


def test_a_name_cannot_become_code_in_a_written_file(tmp_path):
    names = ("a\n'}; mpc.baseMVA = 1; x = {'", "b", "c", "d", "e")
    lmpcore.Case(lmpcore.read("pjm5")._data.replace(bus_names=names)).write(tmp_path / "1 odd name.m")
    case = lmpcore.read(tmp_path / "1 odd name.m")
    assert (case.base_mva, case.buses["name"][1]) == (100, names[0].replace("\n", " "))


def test_a_failed_write_leaves_what_was_there(tmp_path):
    case = lmpcore.read("pjm5")
    case.write(tmp_path / "grid.xlsx")
    wordy = lmpcore.Case(case._data.replace(bus_names=("x" * 40_000,) * 5))
    with pytest.raises(CaseError, match="too large for an Excel sheet"):
        wordy.write(tmp_path / "grid.xlsx")
    with pytest.raises(CaseError, match="cannot tell a format"):
        case.write(tmp_path / "grid.raw")
    with pytest.raises(CaseError, match="cannot write"):
        case.write(tmp_path / "grid.xlsx" / "grid.m")
    assert [path.name for path in tmp_path.iterdir()] == ["grid.xlsx"]
    assert_same(lmpcore.read(tmp_path / "grid.xlsx"), case)


def damaged(content, rng):
    content, at = bytearray(content), int(rng.integers(len(content)))
    match rng.integers(4):
        case 0:
            del content[at:]
        case 1:
            del content[at : at + rng.integers(1, 30)]
        case 2:
            content[at] = rng.integers(256)
        case _:
            content[at:at] = (
                rng.choice(list(b"[](){}'\";,.%=-e019\n\t"), rng.integers(1, 4)).astype("u1").tobytes()
            )
    return bytes(content)


@pytest.mark.filterwarnings("ignore::lmpcore.LmpWarning")
@pytest.mark.parametrize("target", [*TARGETS, "plain.mat"])
def test_damage_gives_a_case_or_a_case_error(target, tmp_path):
    rng, path, refused = np.random.default_rng(1), tmp_path / target, 0
    if target == "plain.mat":
        savemat(
            path, {"mpc": as_dict(lmpcore.read("pjm5")) | {"bus_name": np.array([*"abcde"], dtype=object)}}
        )
    else:
        random_case(4).write(path)
    for _ in range(150):
        file = rng.choice(sorted(path.iterdir())) if path.is_dir() else path
        whole = file.read_bytes()
        file.write_bytes(damaged(whole, rng))
        try:
            problems(lmpcore.read(path)._data)
        except CaseError:
            refused += 1
        file.write_bytes(whole)
    assert refused > 40


def test_a_cut_off_file_is_never_priced(tmp_path):
    text = (INPUTS / "pjm5.m").read_text()
    for length in range(text.rindex("]"), -1, -3):
        (tmp_path / "cut.m").write_text(text[:length])
        with pytest.raises(CaseError):
            lmpcore.case.check.require_valid(lmpcore.read(tmp_path / "cut.m")._data)
