import dataclasses
import inspect

import jax
import numpy as np
import pytest

from benchmarks.builders import copula_selection as selections
from benchmarks.builders.copula_families import FAMILIES, draw_family
from dpm_jax.copula import bank as banks
from dpm_jax.copula import bank_id, load_bank
from dpm_jax.copula.projection import project
from dpm_jax.kernels.prior import Prior

SMALL = Prior(3, (2.0, 1.0), 5.0, (1.0, 1.0))


@pytest.mark.parametrize("prior", [None, SMALL])
def test_weights_sum_to_one_and_arrays_are_frozen_float32(prior):
    bank = load_bank(prior)
    assert np.exp(bank.log_weights.astype(float)).sum() == pytest.approx(1, abs=1e-5)
    for field in jax.tree.leaves(bank):
        assert type(field) is np.ndarray and field.dtype == np.float32
        assert np.isfinite(field).all() and not field.flags.writeable


def test_a_prior_gives_equal_weights():
    assert np.ptp(load_bank(SMALL).log_weights) == 0


def test_the_families_are_those_on_which_the_bank_was_tuned():
    """If a family changes, tune again and raise the bank's version."""
    members = [np.concatenate(draw_family(name, 4, seed=0)[1:3], axis=1) for name in FAMILIES]
    assert sum(abs(member).mean() for member in members) == pytest.approx(6.86073, rel=1e-6)


def test_a_selection_keeps_each_weight_with_its_copula():
    families, members = ["waves", "clumps"] * 4, np.arange(8) * 7
    bank = selections.build_bank(selections.Selection(3, families, members, np.arange(1.0, 9)))
    one_by_one = [
        project(draw_family(family, selections.FAMILY_SIZE, seed=3).take(np.array([member])))
        for family, member in zip(families, members, strict=True)
    ]
    expected = banks.assemble(np.concatenate(one_by_one), np.arange(1.0, 9))
    for field, wanted in zip(*map(jax.tree.leaves, (bank, expected)), strict=True):
        np.testing.assert_allclose(field, wanted, atol=1e-6)


def test_the_shipped_bank_is_that_of_the_stored_selection():
    built = selections.build_bank(selections.default_selection())
    for field, wanted in zip(*map(jax.tree.leaves, (load_bank(), built)), strict=True):
        np.testing.assert_allclose(field, wanted, rtol=1e-6, atol=1e-9)
    assert bank_id() == selections.selection_id()


def test_the_cache_on_disk_returns_the_same_bank(monkeypatch, tmp_path):
    monkeypatch.setenv("DPM_JAX_CACHE_DIR", str(tmp_path))
    banks._load_bank.cache_clear()
    built = []
    with jax.enable_x64(True):
        jax.eval_shape(lambda: built.append(load_bank(SMALL)))
    assert load_bank(SMALL) is built[0]

    banks._load_bank.cache_clear()
    monkeypatch.setattr(banks, "draw_bank", lambda _: pytest.fail("the bank was built again"))
    for field, wanted in zip(*map(jax.tree.leaves, (load_bank(SMALL), built[0])), strict=True):
        np.testing.assert_array_equal(field, wanted)


def test_the_id_follows_the_prior_and_the_selection():
    changes = [
        {},
        {"n_components": 4},
        {"concentration": (2.0, 2.0)},
        {"scale_df": 6.0},
        {"within_share": (1.0, 2.0)},
    ]
    ids = [bank_id(dataclasses.replace(SMALL, **change)) for change in changes] + [bank_id()]
    assert bank_id(Prior(3, (2, 1), 5, (1, 1))) == ids[0]
    assert len({*ids, banks.id_of("another selection")}) == len(ids) + 1


def test_the_ids_are_those_that_released_checkpoints_name():
    assert (bank_id(), bank_id(Prior())) == ("570db64e03443916", "6cd9f58277818d41")


def test_bad_arguments_are_named():
    for function in (load_bank, bank_id):
        with pytest.raises(TypeError, match="prior must be a dpm_jax.Prior"):
            inspect.unwrap(function)({"scale_df": 2})
    with pytest.raises(ValueError, match="multiple of 8"):
        banks.draw_bank(SMALL, size=12)
