import pytest

from glb_gym.data.names import parse_name


@pytest.mark.parametrize("quote", ["", "'", '"'])
@pytest.mark.parametrize("path", [r"runs\new", r"C:\Users\tom\a.npz", r"\\server\x41", "runs\\"])
def test_a_windows_path_stays_as_typed(path, quote):
    parsed = parse_name(f"ppo(path={quote}{path}{quote}, seed=2)")
    assert parsed == ("ppo", {"path": path, "seed": 2})
