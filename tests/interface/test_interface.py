"""A program written against a release keeps working, and nothing becomes public by accident."""

import pytest

from tests.interface.describe import interface, recorded


@pytest.fixture(scope="module")
def present():
    return interface()


def test_nothing_that_was_released_has_gone_or_changed(present):
    assert sorted(recorded("released.txt") - present) == []


def test_every_addition_is_recorded_on_purpose(present):
    """It is promised for ever. If it is meant, add what `python -m tests.interface.describe` prints to added.txt."""
    assert sorted(present - recorded("released.txt")) == sorted(recorded("added.txt"))
