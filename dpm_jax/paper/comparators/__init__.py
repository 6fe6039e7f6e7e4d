"""The five statistics with which Kao, Reich and Bondell compare their test.

``lr`` is linear regression, ``dcov`` the distance covariance, ``hhg`` the test of Heller,
Heller and Gorfine, ``ddp`` data-derived partitions and ``mic`` the maximal information
coefficient. All work on batches, in float64 and on one thread. The compiled loops release the
interpreter lock, so calls can run side by side. ``dcov`` and ``hhg`` square their values, so give
them those of ``arrays.unit_scaled``. The loops check no index, so ranks and permutations must be
those of 0, ..., n - 1.

Import the module that you need: all but ``lr`` load Numba.
"""
