"""Hypothesis's cases a second on the property that benches/testing.rs measures."""
import time

import hypothesis
from hypothesis import given, settings, strategies

cases = 0


@settings(max_examples=5_000, database=None, deadline=None)
@given(strategies.lists(strategies.integers(), max_size=100))
def sorting(items):
    global cases
    cases += 1
    assert sorted(items) == sorted(reversed(items))


start = time.perf_counter()
sorting()
print(f"Hypothesis {hypothesis.__version__}: {cases / (time.perf_counter() - start):.0f} cases a second")
