from pathlib import Path

import pytest

from tests.fuzz.targets import TARGETS


@pytest.mark.parametrize("file", sorted(Path(__file__).with_name("found").iterdir()), ids=lambda file: file.name)
def test_an_input_that_the_fuzzer_found_passes(file):
    TARGETS[file.name.partition("-")[0]][0](file.read_bytes())


@pytest.mark.parametrize("name", TARGETS)
def test_the_seeds_pass(name):
    target, seeds = TARGETS[name]
    assert [target(data) for data in seeds()]
