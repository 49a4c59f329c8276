import subprocess
import sys
import threading

import pytest

from hubplan.formulations.core.threads import ThreadPool

UNJOINED = """
import sys, threading

def work():
    threading.main_thread().join()
    import hubplan

    print(hubplan.solve("town5", gap=0.01, time_limit=120, out=sys.argv[1]).status)

threading.Thread(target=work).start()
"""


def test_a_solve_works_in_a_thread_that_outlives_the_main_one(tmp_path):
    command = [sys.executable, "-c", UNJOINED, tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert (done.returncode, done.stdout, done.stderr) == (0, "certified\n", "")


def test_a_pool_uses_all_its_threads_and_no_more():
    together = threading.Barrier(3)

    def meet(_):
        together.wait(120)
        return threading.current_thread()

    with ThreadPool(3, "test") as pool:
        threads = set(pool.map(meet, range(9)))
        with pytest.raises(ZeroDivisionError):
            pool.submit(divmod, 1, 0).result()
    assert len(threads) == 3 and not any(thread.is_alive() for thread in threads)
