"""A hook for MkDocs, which adds a page of reference for each public module's ``__all__``."""

import importlib

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import dpm_jax


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for name in ("dpm_jax", *(f"dpm_jax.{part}" for part in {*dpm_jax._SUBPACKAGES, "copula"})):
        entries = (f"::: {name}.{member}" for member in importlib.import_module(name).__all__)
        content = "\n\n".join([f"# `{name}`", *entries])
        files.append(File.generated(config, f"reference/{name}.md", content=content))
    return files
