"""Tables with awkward names, made-up results, and what a report holds."""

import base64
import html
import json
import re
import zlib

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


def follow_up():
    """Two markers and two censored times, with tied days and three unknown events."""
    rng = np.random.default_rng(1)
    age, dose = rng.normal(size=N), rng.integers(3, size=N)
    survival, followed = rng.exponential(20 * np.exp(dose - age)), rng.uniform(0, 90, N)
    died = np.r_[3 * [np.nan], (survival < followed)[3:]]
    times = {"days": np.ceil(np.minimum(survival, followed)), "relapse": followed}
    return pd.DataFrame({"age": age, "dose": dose} | times | {"died": died})


def made_up(names, x, y, **columns):
    """Significant results for these pairs of positions, the strongest first, with no ``attrs``."""
    rng, names = np.random.default_rng(3), np.array(names, object)
    evidence = np.sort(rng.uniform(3, 90, len(x)))[::-1]
    own = {"x": names[x], "y": names[y], "n": N, "statistic": evidence}
    own |= {"log_bayes_factor": evidence, "pvalue": np.exp(-evidence) / 7}
    own |= {"qvalue": np.exp(-evidence), "significant": True, "status": "ok"}
    own |= {"strength": rng.random(len(x)), "spearman": rng.uniform(0.2, 1, len(x))}
    return pd.DataFrame(own | {"shape": "rising"} | columns)


def stored(path):
    """The page's data, with its ``pairs`` also as a ``table`` like the results."""
    text = re.search(r'id="data">(.*?)</script>', path.read_text("utf-8"))[1]
    data = json.loads(text, object_hook=_unpacked)
    pairs, names = data["pairs"], np.array(data["names"], object)
    table = {side: names[pairs[side]] for side in "xy"}
    for column in pairs["columns"]:
        values = (pairs["columns"][column["like"]] if "like" in column else column)["values"]
        table[column["name"]] = np.array(column["words"])[values] if "words" in column else values
    return data | {"table": pd.DataFrame(table).to_dict("list")}


def header(path):
    """What the page says at its top."""
    return words(path, "</header>")


def words(path, end="<script"):
    """What the page says without its script."""
    text = path.read_text("utf-8").partition("<header>")[2].partition(end)[0]
    return " ".join(html.unescape(re.sub("<.*?>", "", text)).split())


def _unpacked(part):
    if "packed" not in part:
        return part
    content = zlib.decompress(base64.b64decode(part["bytes"]))
    if part["packed"] == "json":
        return json.loads(content)
    kind = np.dtype(f"<{part['packed']}")
    planes = np.frombuffer(content, np.uint8).reshape(kind.itemsize, -1)
    return planes.T.copy().view(kind).ravel().tolist()
