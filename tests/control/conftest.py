import pytest
from operating import Operator


@pytest.fixture
def operator(tmp_path, cli):
    return Operator(tmp_path, cli)
