site_name: dpm_jax
site_dir: build/site
strict: true
use_directory_urls: false
exclude_docs: site/
theme: readthedocs
hooks: [docs/site/reference.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            separate_signature: true
            show_signature_annotations: true
            members_order: source
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Guide: index.md
  - Using it:
      - Methods: methods.md
      - Screens: screens.md
      - Covariates: covariates.md
      - Results: results.md
      - Tables: tables.md
      - Densities: densities.md
      - NumPyro: numpyro.md
      - Devices: devices.md
  - How it works:
      - Model: model.md
      - Copula engine: copula.md
      - Study: study.md
      - Measurements: measurements.md
      - Architecture: architecture.md
  - API:
      - Overview: api.md
      - dpm_jax: reference/dpm_jax.md
      - integrations: reference/dpm_jax.integrations.md
      - kernels: reference/dpm_jax.kernels.md
      - numpyro: reference/dpm_jax.numpyro.md
      - plots: reference/dpm_jax.plots.md
      - study: reference/dpm_jax.study.md
