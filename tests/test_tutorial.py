"""Follows docs/tutorial.md: writes its files, runs its commands, and looks for the output that it shows."""

import re
import shlex

from support.runs import ROOT

BLOCK = re.compile(r"(?:`(?P<file>[\w/]+\.(?:csv|toml))`:\n\n)?```(?P<kind>\w+)\n(?P<text>.*?)```", re.DOTALL)


def test_the_tutorial(tmp_path, monkeypatch, run):
    monkeypatch.chdir(tmp_path)
    output, shown = "", 0
    for block in BLOCK.finditer((ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")):
        if block["file"]:
            (tmp_path / block["file"]).write_text(block["text"])
        elif block["kind"] == "python":
            exec(block["text"], {})
        elif block["kind"] == "sh":
            outcomes = [run(*shlex.split(line)[1:]) for line in block["text"].splitlines()]
            assert [err for status, _, err in outcomes if status not in (0, 1)] == []
            output = " ".join(" ".join(out for _, out, _ in outcomes).split())
        else:
            assert [line for line in block["text"].splitlines() if " ".join(line.split()) not in output] == []
            shown += 1
    assert shown >= 3 and "<img" in (tmp_path / "plan" / "report.html").read_text(encoding="utf-8")
