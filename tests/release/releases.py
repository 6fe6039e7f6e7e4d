"""What each release stored. A new release is one more entry, and a run of ``make.py``."""

import dpm_jax as dpm
from tests.release.calls import COMPARATORS, WIDE, Call, Release

MODULES = ["dpm_jax", "dpm_jax.kernels", "dpm_jax.numpyro", "dpm_jax.plots", "dpm_jax.study"]

UNTIED = ["a", "curve", "b", "weak", "c", "line"]
TIED = ["a", "rounded", "counts", "binary", "weak"]
GAPPY = ["a", "curve", "gaps", "weak", "flat", "sparse"]

#: The (x, y) of each ``dependence_test``.
PAIRS = {
    "untied": [("a", "curve"), ("b", "weak"), ("c", "line"), ("a", "b"), ("gaps", "b")],
    "tied": [("rounded", "a"), ("counts", "rounded"), ("binary", "counts"), ("b", "counts")],
    "groups": [(["a", "b"], ["curve", "weak"]), (["a", "counts"], "c"), ("b", ["gaps", "weak"])],
}
#: The columns of each screen's tables, and its options.
SCREENS = {
    "untied": ([UNTIED], {}),
    "tied": ([TIED], {"seed": 3}),
    "gaps": ([GAPPY], {"correction": "by"}),
    "tied_gaps": ([["rounded", "gaps", "counts", "b"]], {}),
    "two_tables": ([["a", "b"], ["curve", "weak", "c"]], {"fdr": 0.2}),
    "pairs": ([UNTIED], {"pairs": [("weak", "b"), ("a", "c"), ("line", "a"), ("a", "curve")]}),
}
METHODS = ["rjmcmc", "copula", *COMPARATORS]
FEW = {"n_permutations": 199}
STUDY = {"methods": ["dcov", "copula"], "n_datasets": 20} | FEW
RESULT = {"n_permutations": 39}

FIRST = Release(
    commit="4e1f394",
    modules=MODULES,
    pairs={
        **{f"{m} {kind}": Call(m, PAIRS[kind]) for m in METHODS for kind in ("untied", "tied")},
        "smc untied": Call("smc", PAIRS["untied"], slow=True),
        "dcov groups": Call("dcov", PAIRS["groups"]),
        "hhg groups": Call("hhg", PAIRS["groups"]),
        "paper untied": Call("rjmcmc", PAIRS["untied"], {"prior": dpm.Prior.paper(60)}, slow=True),
    },
    screens={
        f"{method} {kind}": Call(method, tables, options | (FEW if method in COMPARATORS else {}))
        for method in METHODS
        for kind, (tables, options) in SCREENS.items()
    },
    checkpoints={
        "rjmcmc": Call("rjmcmc", [[*UNTIED, "counts"]], {"chunk_size": 6}),
        "copula": Call("copula", [[*UNTIED, "gaps"]], {"chunk_size": 6}),
        "copula_tied": Call("copula", [TIED], {"chunk_size": 5}),
        "smc": Call("smc", [UNTIED[:4]], {"n_permutations": 19, "chunk_size": 3}),
        "hhg": Call("hhg", [TIED], FEW | {"chunk_size": 5}),
        "mic": Call("mic", [TIED], FEW | {"chunk_size": 5}),
        "refine_rjmcmc": Call(
            "copula", [UNTIED], {"refine": 8, "refine_method": "rjmcmc", "chunk_size": 4}
        ),
        "refine_smc": Call("copula", [UNTIED], {"refine": 6, "chunk_size": 4}),
    },
    begun={},
    studies={
        "comparators": {"methods": COMPARATORS, "n_datasets": 20} | FEW,
        "bayesian": {"methods": ["copula", "rjmcmc"], "n_datasets": 8},
    },
    study_checkpoints={
        "study": STUDY,
        "study_smc": {"methods": ["smc"], "n_datasets": 2, "n_permutations": 19},
    },
    files={"screen": ["--method", "lr"]},
    results={
        "ok": Call("rjmcmc", [("a", "counts")], RESULT),
        "rough": Call("rjmcmc", [("c", "line")], RESULT),
        "comparator": Call("hhg", [("a", "curve")], RESULT),
    },
    hands_over=False,
    copula_error=0.02,
)

#: Columns of the tables "cells" and "mice". Factors need the twenty of "cells".
SMOOTH = ["g0", "g1", "g2", "holed"]
COUNTS = ["g0", "dense", "rare", "present", "holed_counts"]
GENES = [f"g{j}" for j in range(20)]
#: The table and the options of each way to adjust.
DESIGNS = {
    "strata": ("cells", {"given": ["batch"]}),
    "depth": ("cells", {"given": ["depth"]}),
    "several": ("cells", {"given": ["batch", "depth", "age"]}),
    "replicates": ("mice", {"replicates": "mouse"}),
    "replicates_strata": ("mice", {"given": ["batch"], "replicates": "mouse"}),
}
ADJUSTED_PAIRS = {
    "untied": [("g0", "g1"), ("g1", "g2"), ("holed", "g0")],
    "tied": [("dense", "rare"), ("present", "g0"), ("holed_counts", "dense")],
}
EFFECTS = {"effect_sizes": True}
DEPTH, SEVERAL = DESIGNS["depth"][1], DESIGNS["several"][1]
FACTORS = {"n_factors": 2, "pairs": [("g0", "g1"), ("g1", "g2"), ("g3", "g9"), ("dense", "g0")]}
#: A state is saved after the first row of tiles, and the next one at the end.
TOP_OF_TILES = {"top": 1, "chunk_size": 40_000}

SECOND = Release(
    commit="ba72726",
    modules=[*MODULES, "dpm_jax.copula", "dpm_jax.integrations"],
    pairs={
        **{f"copula {kind}": Call("copula", PAIRS[kind]) for kind in ("untied", "tied")},
        "copula tied random": Call("copula", PAIRS["tied"], {"ties": "random", "seed": 3}),
        **{
            f"copula {kind} {design}": Call("copula", pairs, options, source)
            for design, (source, options) in DESIGNS.items()
            for kind, pairs in ADJUSTED_PAIRS.items()
        },
        "rjmcmc untied": Call("rjmcmc", PAIRS["untied"], slow=True),
        "rjmcmc tied": Call("rjmcmc", PAIRS["tied"], slow=True),
        "rjmcmc untied several": Call(
            "rjmcmc", ADJUSTED_PAIRS["untied"], SEVERAL, "cells", slow=True
        ),
        "smc untied": Call("smc", PAIRS["untied"][:3], slow=True),
        "dcov tied several": Call("dcov", ADJUSTED_PAIRS["tied"], SEVERAL, "cells"),
    },
    screens={
        **{
            f"copula {kind}": Call("copula", tables, options | EFFECTS)
            for kind, (tables, options) in SCREENS.items()
        },
        "copula tied random": Call("copula", [TIED], {"ties": "random"} | EFFECTS),
        "copula bayes": Call("copula", [UNTIED], {"correction": "bayes", "dependent_share": 0.5}),
        "copula tiles": Call("copula", [WIDE], EFFECTS, "wide"),
        "copula tied tiles": Call("copula", [WIDE], EFFECTS, "wide_tied", slow=True),
        **{
            f"copula {kind} {design}": Call("copula", [names], options | EFFECTS, source)
            for design, (source, options) in DESIGNS.items()
            for kind, names in (("untied", SMOOTH), ("tied", COUNTS))
        },
        "copula tied random depth": Call("copula", [COUNTS], DEPTH | {"ties": "random"}, "cells"),
        "copula factors": Call("copula", [[*GENES, "dense"]], FACTORS | EFFECTS, "cells"),
        "copula tiles depth": Call("copula", [WIDE], DEPTH | EFFECTS, "wide", slow=True),
        "copula tied tiles depth": Call("copula", [WIDE], DEPTH | EFFECTS, "wide_tied", slow=True),
        "rjmcmc untied": Call("rjmcmc", [UNTIED[:4]], EFFECTS, slow=True),
        **{
            f"lr {design}": Call("lr", [["g1", *COUNTS]], options | FEW, source)
            for design, (source, options) in DESIGNS.items()
        },
    },
    checkpoints={
        "copula": Call("copula", [[*UNTIED, "gaps", "flat"]], {"chunk_size": 10}),
        "copula_tied": Call("copula", [[*TIED, "gaps"]], EFFECTS | {"chunk_size": 8}),
        "copula_random": Call("copula", [TIED], {"ties": "random", "chunk_size": 5}),
        "copula_top": Call("copula", [[*TIED, "gaps", "flat"]], {"top": 2, "chunk_size": 12}),
        "copula_top_tiles": Call("copula", [WIDE], TOP_OF_TILES, "wide_tied", slow=True),
        **{
            f"copula_{design}": Call(
                "copula", [["g1", *COUNTS]], options | {"chunk_size": 8}, source
            )
            for design, (source, options) in DESIGNS.items()
        },
        "copula_factors": Call(
            "copula", [GENES], DEPTH | {"n_factors": 2, "top": 2, "chunk_size": 100}, "cells"
        ),
        "rjmcmc": Call("rjmcmc", [["c", "line", "a", "curve"]], {"chunk_size": 1}),
        "rjmcmc_tied": Call("rjmcmc", [["a", "curve", "counts"]], {"chunk_size": 1}, slow=True),
        "rjmcmc_top": Call("rjmcmc", [UNTIED[:4]], {"top": 1, "chunk_size": 4}, slow=True),
        "rjmcmc_several": Call(
            "rjmcmc", [SMOOTH[:3]], SEVERAL | {"chunk_size": 2}, "cells", slow=True
        ),
        "smc": Call("smc", [UNTIED[:3]], {"n_permutations": 0, "chunk_size": 2}, slow=True),
        "dcov_several": Call("dcov", [COUNTS], SEVERAL | FEW | {"chunk_size": 5}, "cells"),
        "refine_smc": Call("copula", [UNTIED], {"refine": 3, "chunk_size": 2}, slow=True),
    },
    begun={"copula_tiles": Call("copula", [WIDE], {"chunk_size": 500}, "wide")},
    studies={},
    study_checkpoints={"study": STUDY},
    files={
        "screen": ["--method", "lr"],
        "effects": ["--method", "copula", "--effect-sizes"],
    },
    results={
        "ok": Call("rjmcmc", [("a", "b")], RESULT),
        "tied": Call("rjmcmc", [("a", "counts")], RESULT),
        "rough": Call("rjmcmc", [("c", "line")], RESULT | {"hand_over": False}),
        "handed_over": Call("rjmcmc", [("c", "line")], RESULT),
        "copula": Call("copula", [("counts", "a")], RESULT),
        "comparator": Call("hhg", [("a", "curve")], RESULT),
    },
    hands_over=True,
    copula_error=2e-3,
)

RELEASES = [FIRST, SECOND]
