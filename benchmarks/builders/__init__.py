"""Scripts that build or tune what ships. Run each as ``python -m benchmarks.builders.NAME``.

Most overwrite a tracked file. The data that one of them tunes on are no check of its result.
"""
