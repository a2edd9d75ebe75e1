"""No key is ignored in silence."""

import pytest

from fwi_hpc import InputError, config
from fwi_hpc.methods import METHODS
from fwi_hpc.workflow.inputs.problem import open_problem
from tests.workflow.case import INPUTS

MODEL = "[model]\nvp = 2000\nshape = [9, 9]\nspacing = 10"
ALL_KEYS = {key for method in METHODS.values() for key in method.settings.model_fields}


def load(folder, method, keys, inputs=""):
    (folder / "unused.toml").write_text(f'{inputs}\n[[stage]]\nmethod = "{method}"\n{keys}')
    return config.load(folder / "unused.toml")


@pytest.mark.parametrize("method", METHODS)
def test_the_keys_of_other_methods_are_refused(method, tmp_path):
    for key in ALL_KEYS - set(METHODS[method].settings.model_fields):
        with pytest.raises(InputError, match=f"{key}` is a setting of .*, not of {method}"):
            load(tmp_path, method, f"{key} = 1", MODEL)


@pytest.mark.parametrize(
    ("method", "keys", "idle"),
    [
        ("fwi", "inner_iterations = 3\nmax_shift = 0.2", "inner_iterations max_shift"),
        ("fwi", 'inner_iterations = 3\noptimizer = { each = ["lbfgs", "newton"] }', ""),
        ("ipwi", 'depth_power = 2\npreconditioner = "none"', "depth_power"),
        ("rwi", 'max_shift = 0.2\nreflection_misfit = "gsot"', ""),
        ("jfwi", "late_reflection_weight = 0.5", "late_reflection_weight"),
        ("tfwi", 'nested_form = "printed"\nsmoothing = 100', "nested_form"),
        ("rcjmi", "invert_vp = false\nconstraint = 0.5\nsparsity = 1", "constraint"),
        ("tomography", "smoothing = 50\nsmoothing_wavelengths = 2", "smoothing_wavelengths"),
        ("tomography", 'smoothing = 50\noptimizer = "cg"', ""),
    ],
)
def test_a_key_that_the_others_leave_idle_is_found(method, keys, idle, tmp_path):
    given = load(tmp_path, method, keys, MODEL)
    (tmp_path / "resolved.toml").write_text(given.to_toml())  # which states every default
    for each in given, config.load(tmp_path / "resolved.toml"):
        assert sorted(each.stages[0].idle()) == idle.split()


def test_it_draws_a_warning_since_released_configurations_must_still_run(case, tmp_path, caplog):
    for file in case.folder.glob("*.sgy"):
        (tmp_path / file.name).symlink_to(file)
    open_problem(load(tmp_path, "fwi", "inner_iterations = 3", INPUTS)).check()
    assert (
        'stage.fwi.inner_iterations has no effect, as it needs optimizer = "newton"' in caplog.text
    )
