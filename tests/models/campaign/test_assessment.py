import numpy as np
import pytest
from statistics_inputs import RULES, fitted, market

from bidlift.models.campaign import assessment
from bidlift.models.rules.remedies import Remedies


def test_error_that_contexts_share_goes_by_each_ones_level_of_spend(monkeypatch):
    campaign, _, moments = fitted(market(300, contexts=2))
    noise = moments.noise._replace(level=np.array([0.5, 3, 1]))
    shared = moments._replace(shared_variance=0.2**2, noise=noise)
    monkeypatch.setattr(assessment, "estimate_moments", lambda *_: shared)
    mean, variance = assessment.assess(campaign, True, RULES, Remedies()).evidence.bias.T
    assert not mean.any() and np.sqrt(variance) == pytest.approx([0.1, 0.6, 0.2])
