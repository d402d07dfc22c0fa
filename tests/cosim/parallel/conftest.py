from tests.cosim.studies.conftest import desk, silent_port  # noqa: F401
