import logging

import pytest

from optdeds._cli.progress import Watcher
from optdeds._studies.study import Progress


@pytest.mark.parametrize(("quiet", "times"), [(False, 1), (True, 0)])
def test_compiling_is_told_once_where_there_is_no_terminal(capsys, quiet, times):
    with Watcher(quiet=quiet).watching():
        for name in ("one", "two"):
            logging.getLogger("optdeds.compile").info("Compiling %s", name)
    assert capsys.readouterr().err.count("Compiling") == times


def test_an_interrupt_that_python_drops_is_raised_later():
    class Interrupted:
        def __del__(self):
            raise KeyboardInterrupt

    watcher = Watcher(quiet=True)
    with watcher.watching():
        Interrupted()
        with pytest.raises(KeyboardInterrupt):
            watcher(Progress(events=1, seconds=0.1))
