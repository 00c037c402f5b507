from copy import deepcopy

import numpy as np
from statistics_inputs import evidence

from bidlift.models.base.draws import streams_of
from bidlift.models.base.packing import pack
from bidlift.models.lift.chains import Chains, run_chains


def test_rows_of_many_contexts_in_one_call_are_as_if_run_one_by_one():
    """Some have doubled their orders, some are previews, and one context has run before."""
    rng, count = np.random.default_rng(0), 40
    values = np.zeros((count, 2, 3, 3))
    values[..., 0] = np.linspace(1, 4, count)[:, None, None] ** 2
    values[..., 1] = rng.normal(size=(count, 2, 3))
    rows = evidence(count, values=values, final=rng.random(count) < 0.7)
    seeds, owners = rng.integers(1 << 32, size=count), rng.integers(3, size=count)
    together = [Chains() for _ in range(3)]
    run_chains(rows[rows.final][:1], together[:1], streams_of(seeds[:1]))
    apart = deepcopy(together)

    means = run_chains(rows, [together[owner] for owner in owners], streams_of(seeds))
    for row, owner in enumerate(owners):
        before = pack(apart[owner])
        alone = run_chains(rows[row : row + 1], [apart[owner]], streams_of(seeds[row]))
        assert alone[0].tolist() == means[row].tolist()
        assert (pack(apart[owner]) != before) == rows.final[row]
    assert pack(together) == pack(apart)
