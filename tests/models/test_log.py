import logging

import pytest
from click.testing import CliRunner

import lmpcore
from lmpcore.cli import main


@pytest.mark.parametrize("model", ["ac", "linear", "dc"])
def test_each_pass_has_a_line_and_the_last_is_the_answer(model, caplog):
    with caplog.at_level(logging.DEBUG, "lmpcore.solver"):
        result = lmpcore.price("pjm5", model=model)
    lines = [line.split() for line in caplog.messages if line.startswith("pass")]
    assert {int(words[1]) for words in lines} == set(range(1, result.iterations + 1))
    last = dict(zip(lines[-1][3::2], map(float, lines[-1][4::2]), strict=True))
    assert last["cost"] == pytest.approx(result.cost, rel=1e-7)
    assert max(last["balance"], last["limits"]) < 1e-7
    assert last["active"] >= len(result.constraints) > 0


def test_the_command_line_logs_only_when_asked():
    loud, quiet = (CliRunner().invoke(main, ["price", "pjm5", *flag]) for flag in (["--verbose"], []))
    assert "pass   1  barrier" in loud.stderr and "pass   1" not in loud.stdout
    assert quiet.exit_code == 0 and not quiet.stderr
