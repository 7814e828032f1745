import re
import shlex
import subprocess
import sys

import pytest

from l1stab.cli.arguments import parse
from systems import needs_shell


@pytest.mark.parametrize("command", ["stabilize", "batch", "preview", "export"])
def test_help_is_short_with_examples_that_parse_and_help_all_has_the_rest(cli, command):
    short, whole = cli(command, "--help"), cli(command, "--help-all")
    assert short.status == whole.status == 0
    usual, every = (
        set(re.findall(r"^  (?:-\w(?: \w+)?, )?(--[\w-]+)", one.out, re.MULTILINE)) for one in (short, whole)
    )
    assert 8 <= len(usual) <= 13
    assert usual | {"--pan-weight", "--gyro", "--threads"} <= every
    assert "--help-all" in short.out
    examples = re.findall(r"^  l1stab (.*)", short.out, re.MULTILINE)
    assert len(examples) >= 2
    assert {parse(shlex.split(example)).command for example in examples} == {command}


@needs_shell
def test_bash_completes_commands_options_choices_and_files(cli, tmp_path):
    (tmp_path / "script").write_text(cli("--completion", "bash").out)
    (tmp_path / "walk.mp4").touch()

    def completed(line):
        words = f"COMP_WORDS=({line}); COMP_CWORD={len(line.split()) - 1}; COMP_LINE='{line}'; COMP_POINT={len(line)}"
        script = f'. ./script; {words}; _shtab_l1stab; echo "${{COMPREPLY[@]}}"'
        return subprocess.run(["bash", "-c", script], cwd=tmp_path, capture_output=True, text=True).stdout.split()

    assert completed("l1stab exp") == ["export"]
    assert completed("l1stab stabilize --pan") == ["--pan-weight"]
    assert completed("l1stab stabilize --model si") == ["similarity"]
    assert completed("l1stab stabilize wa") == completed("l1stab stabilize in -o wa") == ["walk.mp4"]


def test_parsing_loads_neither_the_completion_library_nor_numpy():
    code = "import sys, l1stab.cli; l1stab.cli.parse(['export', 'a', '-o', 'b']); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"shtab", "numpy"} & set(loaded)
