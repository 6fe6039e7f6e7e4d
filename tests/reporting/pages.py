"""A table with awkward names, and the data that a report holds."""

import json
import re

import numpy as np
import pandas as pd

N = 300
SCRIPT, CLOSING = "<script>", "</script><img src=x onerror=alert(1)>"


def make_table():
    """A parabola and two lines, all under a batch effect."""
    half, rng = np.linspace(0.01, 2, N // 2), np.random.default_rng(0)
    x, noise = np.r_[half, -half], rng.normal(size=(6, N))
    columns = {
        SCRIPT: x,
        CLOSING: x**2 + 0.3 * noise[0],
        "gene10": noise[1],
        "gene9": noise[1] + noise[2],
        "<b>bold</b> &amp;": 1e12 + noise[3],
        "<!--": noise[4] - 0.5 * noise[3],
    }
    batch = np.arange(N) % 2
    return pd.DataFrame(columns).add(0.2 * batch, axis=0).assign(batch=np.array(["a", "b"])[batch])


def stored(path):
    return json.loads(re.search(r'id="data">(.*?)</script>', path.read_text("utf-8"))[1])
