import re
from pathlib import Path

import hubplan
from hubplan.formulations.solvers import scip
from hubplan.harness.suites import SHIPPED


def test_ipopt_is_told_not_to_order_with_metis(tmp_path, monkeypatch):
    """METIS aborts the process only on some large models, so this reads the options that Ipopt says it used."""
    options, log = tmp_path / "ipopt.opt", tmp_path / "ipopt.log"
    logging = f'\nprint_user_options yes\nfile_print_level 5\noutput_file "{log}"\n'
    options.write_text(Path(scip.SETTINGS["nlpi/ipopt/optfile"]).read_text() + logging)
    monkeypatch.setitem(scip.SETTINGS, "nlpi/ipopt/optfile", str(options))
    hubplan.solve(SHIPPED / "hamlet", scenario="cpd", formulation="minlp", method="monolithic", start="none")
    assert re.search(r"mumps_pivot_order = 6 +yes", log.read_text())  # In MUMPS, 6 is QAMD and 5 is METIS.
