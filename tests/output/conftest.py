from functools import cache

import pytest

from tests.output.helpers import results_of


@pytest.fixture(scope="session")
def saved(tmp_path_factory):
    """The results folder of a case, which tests only read."""

    @cache
    def folder(name, formats=()):
        path = tmp_path_factory.mktemp(name) / "my résults"
        results_of(name).save(path, report=False, formats=formats)
        return path

    return folder
