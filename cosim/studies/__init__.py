"""Questions that take more than one run: `compare`, `sweep`, `flex`, `site` and `reproduce`."""
