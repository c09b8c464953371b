"""The words in which a fit's sampling is judged."""

import pandas as pd
import pytest

from lypymc._fits.diagnostics import Diagnosis


@pytest.mark.parametrize(
    ("r_hat", "ess", "divergences", "mend", "failed"),
    [
        (1.011, 900, 0, "Draw more", False),
        (1.004, 250, 0, "Draw more", False),
        (1.004, 900, 2, "Raise the target acceptance rate", False),
        (1.3, 12, 0, "whether the data can tell the parameters apart", True),
        (1.004, 900, 60, "reparameterise", True),
    ],
)
def test_strong_words_are_for_a_failure(r_hat, ess, divergences, mend, failed):
    table = pd.DataFrame({"r_hat": [r_hat], "ess_bulk": [ess]}, index=["alpha"])
    diagnosis = Diagnosis(table, chains=4, draws=300, divergences=divergences, approximate=False)
    (doubt,) = diagnosis.doubts()
    assert mend in doubt
    assert diagnosis.failed == ("Do not trust" in doubt) == failed
