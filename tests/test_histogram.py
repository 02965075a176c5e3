import numpy as np
import pytest

import gcbs
from tests.helpers import reference


@pytest.mark.parametrize("N, D", [(10, 0.08), (10, 0.4), (30, 0.02)])
def test_histogram_meets_the_reference(N, D):
    table = gcbs.potential("histogram", N, D).set_index("S")
    assert (table.status == "ok").all()
    for known in reference("potential", N=N, D=D):
        for sign in (1, -1):
            assert table.U[sign * known["S"]] == pytest.approx(known["U"], abs=0.001)
            assert sign * table.dU_dS[sign * known["S"]] == pytest.approx(known["dU_dS"], abs=0.002)


@pytest.mark.parametrize("N, D, theta, A", [(4, 0.15, 1.7, 2.0), (60, 0.05, 0.2, 0.3)])
def test_histogram_errors_are_honest_over_all_that_the_drive_reaches(N, D, theta, A):
    sampled = gcbs.potential("histogram", N, D, theta=theta, A=A, histogram_draws=1e8)
    exact = gcbs.potential("exact", N, D, theta=theta, A=A)
    assert exact.dU_dS.max() > 1.5 * A
    z = ((sampled.dU_dS - exact.dU_dS) / sampled.dU_dS_err)[sampled.S > 0]
    assert 0.6 < np.sqrt(np.mean(z**2)) < 1.8  # 1.2 for the spread of eight replicas


def test_gaps_are_missing_and_not_made_up():
    table = gcbs.potential("histogram", 2, 0.002, theta=0, histogram_draws=1e7)
    gaps = table[table.status == "unresolved"]
    assert len(gaps) and gaps.U.isna().all()
