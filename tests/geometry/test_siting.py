"""Where chroma samples lie for each of H.273's locations."""

import pytest

import l1stab
from l1stab.geometry import siting

# H.273's chroma locations, and where each puts the first sample of 4:2:0 chroma.
OFFSETS_420 = {0: (0, 0.5), 1: (0.5, 0.5), 2: (0, 0), 3: (0.5, 0), 4: (0, 1), 5: (0.5, 1)}


@pytest.mark.parametrize("location", OFFSETS_420)
def test_locations_are_numbered_as_in_h273(location):
    assert siting.offset(location, (2, 2)) == OFFSETS_420[location]
    assert l1stab.Plane.offset_for(location, (2, 2)) == OFFSETS_420[location]


@pytest.mark.parametrize("location", OFFSETS_420)
def test_a_full_size_plane_has_no_offset(location):
    assert siting.offset(location, (1, 1)) == (0, 0)


def test_each_axis_follows_its_own_step():
    assert siting.offset(siting.CENTRE, (4, 1)) == (1.5, 0)
    assert siting.offset(siting.BOTTOM, (2, 4)) == (0.5, 3)


@pytest.mark.parametrize("location", [-1, 6])
def test_an_undefined_location_is_left(location):
    assert siting.offset(location, (2, 2)) == siting.offset(siting.LEFT, (2, 2))
