"""Where things lie in both networks, kept with a result so that its report can draw them."""

from cosim.study import Study


def map_files(study: Study) -> dict[str, bytes]:
    """Files of the run's folder, by their path in it."""
    return {}
