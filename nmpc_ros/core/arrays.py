"""Names for the array types. Compiled code reads the number of axes from them."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Vector = Annotated[Array, np.float64, 1]
Matrix = Annotated[Array, np.float64, 2]
Tensor = Annotated[Array, np.float64, 3]
Tensor4 = Annotated[Array, np.float64, 4]
Indices = Annotated[NDArray[np.int64], np.int64, 1]
IndexMatrix = Annotated[NDArray[np.int64], np.int64, 2]
# Grids are large, so their cells are small.
Bytes = NDArray[np.int8]
ByteMatrix = Annotated[Bytes, np.int8, 2]
SingleMatrix = Annotated[NDArray[np.float32], np.float32, 2]
