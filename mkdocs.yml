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
  - Guide: index.md
  - Using it: using.md
  - Files: files.md
  - Theory: theory.md
  - Validation: validation.md
  - JAX and NumPyro: jax.md
  - The paper's study: study.md
  - API:
      - Overview: api.md
      - dpm_jax: reference/dpm_jax.md
      - copula: reference/dpm_jax.copula.md
      - integrations: reference/dpm_jax.integrations.md
      - kernels: reference/dpm_jax.kernels.md
      - numpyro: reference/dpm_jax.numpyro.md
      - plots: reference/dpm_jax.plots.md
      - study: reference/dpm_jax.study.md
  - Working on the code: development.md
