"""What Windows does differently, acted out on any system."""

import os
import subprocess
import sys

import pytest

import lmpcore
from lmpcore.formats import files


@pytest.mark.parametrize("refusals", [2, 3])
def test_a_file_that_is_open_elsewhere_is_waited_for_and_else_left_whole(refusals, tmp_path, monkeypatch):
    target, replace, left = tmp_path / "prices.csv", os.replace, [refusals]
    target.write_text("old")

    def refusing(*paths):
        left[0] -= 1
        if left[0] >= 0:
            raise PermissionError(13, "Access is denied")
        replace(*paths)

    monkeypatch.setattr(os, "replace", refusing)
    monkeypatch.setattr(files, "_PAUSES", (0, 0))
    if refusals == 2:
        with files.replacing(target) as scratch:
            scratch.write_text("new")
    else:
        with (
            pytest.raises(lmpcore.CaseError, match="prices.csv.*close it"),
            files.replacing(target) as scratch,
        ):
            scratch.write_text("new")
    assert target.read_text() == ("new" if refusals == 2 else "old")
    assert list(tmp_path.iterdir()) == [target]


def test_the_commands_print_in_a_code_page_without_unicode(tmp_path):
    lmpcore.read("pjm5").write(tmp_path / "Łódź.m")
    script = """
from lmpcore.cli import main
for words in (["--help"], *([name, "--help"] for name in main.commands)):
    main(words, standalone_mode=False)
for name, *rest in (["price"], ["explain", "4"], ["check"]):
    assert not main([name, "\\u0141\\xf3d\\u017a.m", *rest], standalone_mode=False)
"""
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert b"Offers that set it" in done.stdout
