"""Whether lmer ever ends below lme4, on data with one large cluster and a random slope.

    python -m tests.benchmarks.large_cluster_peaks [DATA SETS]

Needs R with lme4. It exits 1 if any fit is below lme4's.
"""

import sys
import tempfile
from pathlib import Path

from tests.models.mixed.large_cluster import gains_over_lme4

if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    with tempfile.TemporaryDirectory() as folder:
        gains = gains_over_lme4(range(count), Path(folder))
    below, above = (gains < -1e-4).sum(), (gains > 1e-3).sum()
    print(f"Of {count:,} data sets, lmer is below lme4 in {below}, and above it in {above}.")
    sys.exit(int(below > 0))
