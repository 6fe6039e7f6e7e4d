"""The example expression table, and its sample sheet."""

from importlib import resources

import pandas as pd


def load_example() -> pd.DataFrame:
    """Log-TPM expression of 200 *E. coli* genes (columns) in 278 samples (rows).

    These are the first genes, in chromosome order, of the PRECISE RNA-seq compendium (Sastry
    et al. 2019, Nat. Commun. 10:5536), under the MIT licence in ``ecoli_precise.LICENSE``.
    The rows include replicates and so are not independent: ``load_example_samples`` says which.

    >>> load_example().shape
    (278, 200)
    """
    with (resources.files("dpm_jax.data") / "ecoli_precise.csv.gz").open("rb") as file:
        return pd.read_csv(file, compression="gzip", index_col="sample")


def load_example_samples() -> pd.DataFrame:
    """The example's sample sheet: each row's ``project`` and ``condition``.

    The rows of one condition are replicates, and a project is a batch of related conditions.

    >>> load_example_samples().nunique().to_dict()
    {'project': 21, 'condition': 163}
    """
    with (resources.files("dpm_jax.data") / "ecoli_precise_samples.csv").open("rb") as file:
        return pd.read_csv(file, index_col="sample")
