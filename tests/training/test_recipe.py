import pytest

from glb_gym import load_scenario
from glb_gym.errors import FormatError, InputError
from glb_gym.training.recipe import load_recipe


def written(folder, text):
    path = folder / "recipe.toml"
    path.write_text(text)
    return path


def test_the_shipped_recipes_never_touch_the_scoring_data(root):
    recipes = [load_recipe(path) for path in (root / "train").glob("*.toml")]
    assert recipes
    for recipe in recipes:
        assert {(s["source"], s["split"]) for s in recipe.training} == {("world", "train")}
        assert {(s["source"], s["split"]) for s in recipe.validation} == {("world", "validation")}


def test_without_validation_the_last_quarter_is_held_out():
    whole = load_scenario("synthetic", hours=100)
    (training,), (validation,) = load_recipe(training={"source": whole}).scenarios()
    assert (training, validation) == (whole.window(0, 75), whole.window(75, 25))


def test_a_fleet_file_is_found_beside_the_recipe(tmp_path):
    recipe = load_recipe(written(tmp_path, 'version = 1\ntraining = "fleet.toml"'))
    assert recipe.training == [{"source": str(tmp_path / "fleet.toml")}]


def test_allocation_actions_choose_the_flat_network():
    assert load_recipe(action="allocation").network == "flat"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("step = 5", "Did you mean 'steps'"),
        ("steps = -1", "steps: Give a number greater than or equal to 0"),
        ('network = "deep"', "'flat', 'shared' or 'guided'"),
        ('network = "shared"\naction = "allocation"', 'need network = "flat"'),
        ("imitation = 10", 'needs network = "guided"'),
        ('reward = "paired"\nenvs = 9', "multiple of 8"),
        ("training = { split = 'train' }", "source"),
        ("training = 3", "training"),
    ],
)
def test_a_mistake_is_named(tmp_path, line, message):
    with pytest.raises(InputError, match=message):
        load_recipe(written(tmp_path, f"version = 1\n{line}"))


def test_a_newer_recipe_is_refused(tmp_path):
    with pytest.raises(FormatError, match="Upgrade"):
        load_recipe(written(tmp_path, "version = 2"))


def test_a_dataset_with_no_split_never_means_the_test_split(tmp_path, world):
    text = 'version = 1\ntraining = "world(seed=1)"\nvalidation = { source = "world" }'
    (training,), (validation,) = load_recipe(written(tmp_path, text)).scenarios()
    assert (training, validation) == (load_scenario("world", split="train", seed=1), world)
    (training,), _ = load_recipe(training="world(split=test)").scenarios()
    assert training.start.year == 2023
