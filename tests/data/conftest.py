import warnings

import pytest


@pytest.fixture(scope="session")
def noted():
    """Call a function, and return its result with its warnings as one text."""

    def noted(function, *arguments, **keywords):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            result = function(*arguments, **keywords)
        return result, "\n".join(str(warning.message) for warning in caught)

    return noted
