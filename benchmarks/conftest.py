"""One thread for every benchmark, and the table of ratios at the end of a run."""

import pytest
from threadpoolctl import threadpool_limits

_ROWS = []


@pytest.fixture(autouse=True)
def one_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture
def row():
    def record(work, peer, own_seconds, peer_seconds, error, least=None):
        ratio = peer_seconds / own_seconds
        times = f"{own_seconds * 1e3:,.{2 if own_seconds < 0.01 else 0}f} ms | {peer_seconds * 1e3:,.1f} ms"
        floor, shown = f"{least}×" if least else "", "" if error is None else f"{error:.0e}"
        _ROWS.append(
            f"| {work} | {peer} | {times} | {ratio:.{1 if ratio > 1 else 2}f}× | {floor} | {shown} |"
        )
        assert error is None or error <= 1e-4
        assert least is None or ratio >= least

    return record


def pytest_terminal_summary(terminalreporter):
    if _ROWS:
        terminalreporter.section("lmpcore against its peers")
        terminalreporter.line(
            "| Work | Peer | lmpcore | Peer's time | Ratio | Least | Error |\n" + "|---" * 7 + "|"
        )
        terminalreporter.line("\n".join(_ROWS))
