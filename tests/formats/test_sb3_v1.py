"""A Stable-Baselines3 model, trained on synthetic data under glb-gym 0.1.0, keeps its score.

Its spaces hold the env's record: price actions, a price_scale of 50, and the hours of training.
"""

from pathlib import Path

import pytest

from glb_gym import evaluate
from glb_gym.errors import InputError
from glb_gym.evaluation import ScoringWarning

MODEL, NORMALIZER = (Path(__file__).with_name(f"sb3-v1.{kind}") for kind in ("zip", "pkl"))


def test_it_is_scored_with_its_recorded_settings():
    result = evaluate(MODEL, "synthetic(hours=12, sites=2)", normalize=NORMALIZER)
    assert result.objective == pytest.approx(10209.263446794488, rel=1e-6)
    assert result.seen_in_training is False


def test_it_knows_its_hours_and_that_it_had_a_normaliser():
    training = "synthetic(hours=24, sites=2, seed=1)"
    with pytest.warns(ScoringWarning, match="trained or selected on"):
        assert evaluate(MODEL, training, normalize=NORMALIZER).seen_in_training
    with pytest.raises(InputError, match="normalize="):
        evaluate(MODEL, training)
