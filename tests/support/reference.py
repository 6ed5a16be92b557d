import numpy as np
import pandas as pd

import jaxfactor as jf

EXPORTS = [getattr(jf, name) for name in jf.__all__]


RESULTS = [x for x in EXPORTS if isinstance(x, type) and x.__module__.startswith("jaxfactor.api")]


RETURNS = pd.DataFrame(np.random.default_rng(0).normal(size=(120, 15))).add_prefix("asset")
