import re
import runpy

import pytest


@pytest.mark.slow
def test_transforms_in_a_pipeline_of_ones_own_find_the_lift(request, capsys):
    runpy.run_path(str(request.config.rootpath / "examples" / "own_pipeline.py"))["main"]()
    output = capsys.readouterr().out
    bid, low, high = map(float, re.search(r"news: bid (\S+), lift (\S+) to (\S+)", output).groups())
    # The standard error of the lift is 0.09.
    assert bid == pytest.approx(2, abs=0.27)
    assert low < bid < high
    assert "Rejected" not in output
