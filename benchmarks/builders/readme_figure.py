"""Draw the README's picture: dependence that the test finds and correlation misses."""

from pathlib import Path

from scipy import stats

from dpm_jax import dependence_test, load_example, load_example_samples, plots, screen
from dpm_jax.plots.style import new_figure, scatter
from dpm_jax.study import SCENARIOS


def readme() -> None:
    genes = load_example().iloc[:, :60]
    results = screen(genes, method="copula", progress=False)
    pairs = list(zip(results["x"], results["y"], strict=True))
    uncorrelated = [stats.pearsonr(genes[a], genes[b]).pvalue > 0.2 for a, b in pairs]
    best = results[uncorrelated].nlargest(1, "statistic").iloc[0]
    panels = {
        "Independent": SCENARIOS["null"].sample(len(genes)),
        "A ring": SCENARIOS["circle"].sample(len(genes)),
        f"E. coli {best.x} and {best.y}": (genes[best.x], genes[best.y]),
    }
    figure = new_figure(10, 3.7)
    for axes, (name, (x, y)) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        correlation = stats.pearsonr(x, y)
        result = dependence_test(x, y, method="smc", n_permutations=0)
        scatter(axes, x, y)
        axes.set(title=name, xticks=[], yticks=[])
        axes.set_xlabel(
            f"correlation {correlation.statistic:.2f} (p = {correlation.pvalue:.2f})\n"
            f"log Bayes factor {result.log_bayes_factor:.1f} ± {result.mcse:.1f}",
            fontsize=11,
        )
    figure.savefig(Path(__file__).parents[2] / "docs/finds.png", dpi=90)


def guide() -> None:
    samples = load_example_samples()
    design = {"given": samples["project"], "replicates": samples["condition"], "n_factors": 2}
    pairs = screen(load_example(), method="copula", effect_sizes=True, progress=False, **design)
    plots.network(pairs).savefig(Path(__file__).parents[2] / "docs/network.png", dpi=90)


if __name__ == "__main__":
    readme()
    guide()
