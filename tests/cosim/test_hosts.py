import os

import psutil
import pytest

from cosim.errors import RunError
from cosim.hosts import local_hosts


def test_residents_keep_their_state_in_workers_that_end_with_the_block():
    with local_hosts(2) as hosts:
        lists = [hosts.start(list, [k]) for k in range(3)]
        hosts.call_all([(each, "append", (7,)) for each in lists])
        assert hosts.call_all([(each, "copy", ()) for each in lists]) == [[0, 7], [1, 7], [2, 7]]
        with pytest.raises(ValueError, match="not in list"):
            hosts.call_all([(lists[0], "index", (99,))])
        modules = [hosts.start(__import__, "os", here=here) for here in (False, False, True)]
        *workers, own = hosts.call_all([(each, "getpid", ()) for each in modules])
        assert own == os.getpid() and len({own, *workers}) == 3
        with pytest.raises(RunError, match="a worker process ended"):
            hosts.call_all([(modules[0], "_exit", (1,))])
    assert not any(map(psutil.pid_exists, workers))
