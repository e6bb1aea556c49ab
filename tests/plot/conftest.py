import io

import pytest
from matplotlib.figure import Figure


@pytest.fixture
def ax():
    axes = Figure().subplots()
    yield axes
    axes.figure.savefig(io.BytesIO(), dpi=30)  # Text is parsed only when it is drawn.
