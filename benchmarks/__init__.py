"""Measurements of the package. Run each as ``python -m benchmarks.NAME``.

They write only to ``output/`` and to their own stored inputs. What builds or tunes something that
ships is in ``builders/``.
"""
