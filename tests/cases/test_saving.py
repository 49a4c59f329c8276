"""Writing a case over another."""

from pathlib import Path

import hubplan
from support.drafts import Draft, one_line


def test_a_case_is_replaced_only_if_asked_and_then_atomically(tmp_path, run, monkeypatch):
    folder = Draft.bundled("town5").write(tmp_path / "case")
    (folder / "mine.txt").write_text("kept")
    small = one_line().write(tmp_path / "small")
    status, _, err = run("convert", small, folder)
    assert status == 2 and "--force" in err
    assert run("convert", folder, folder, "--force")[0] == 2
    rename = Path.rename

    def full_disk(path, target):
        if path.name == "substations.csv" and path.parent.name.startswith(".hubplan"):
            raise OSError(28, "No space left on device")
        return rename(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "rename", full_disk)
        assert run("convert", small, folder, "--force")[0] == 2
    assert hubplan.load_case(folder) == hubplan.load_case("town5") and not list(folder.glob(".*"))
    assert run("convert", small, folder, "--force")[0] == 0
    assert hubplan.load_case(folder) == hubplan.load_case(small) and (folder / "mine.txt").read_text() == "kept"
