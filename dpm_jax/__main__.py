"""``python -m dpm_jax`` is the ``dpm-jax`` command."""

from dpm_jax.cli import main

raise SystemExit(main())
