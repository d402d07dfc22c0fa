"""The types of arrays."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]
Phasors = NDArray[np.complex128]
Powers = NDArray[np.complex128]
"""P + jQ in kW and kvar for each load, static generator and generator, in pandapower's signs."""
