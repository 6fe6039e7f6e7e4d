site_name: dpm_jax
site_dir: build/site
strict: true
use_directory_urls: false
exclude_docs: site/
theme: readthedocs
extra_css: [site.css]
hooks: [docs/site/equations.py, docs/site/reference.py]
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
  - Start here: index.md
  - First steps:
      - guide/pair.md
      - guide/screen.md
      - guide/results.md
      - coming-from.md
  - Designs:
      - guide/covariates.md
      - guide/cells.md
      - guide/alike.md
      - guide/groups.md
      - guide/compare.md
      - survival.md
  - After a screen:
      - report.md
      - guide/modules.md
      - direct.md
      - guide/libraries.md
  - Files:
      - files.md
      - files-layouts.md
      - files-sheets.md
      - files-output.md
  - Running it:
      - guide/repairs.md
      - guide/methods.md
      - guide/large.md
      - guide/devices.md
  - Building on it:
      - jax.md
      - numpyro.md
      - guide/densities.md
  - Theory:
      - theory/model.md
      - theory/sampler.md
      - theory/copula.md
      - theory/designs.md
      - study.md
  - Validation:
      - validation.md
      - validation/power.md
      - validation/level.md
      - validation/covariates.md
      - validation/groups.md
      - validation/alike.md
      - validation/comparing.md
      - validation/modules.md
      - validation/direct.md
      - validation/survival.md
      - validation/accuracy.md
      - validation/speed.md
      - validation/data.md
  - API:
      - Overview: api.md
      - dpm_jax: reference/dpm_jax.md
      - copula: reference/dpm_jax.copula.md
      - integrations: reference/dpm_jax.integrations.md
      - kernels: reference/dpm_jax.kernels.md
      - numpyro: reference/dpm_jax.numpyro.md
      - plots: reference/dpm_jax.plots.md
      - study: reference/dpm_jax.study.md
  - The project:
      - development.md
