"""Annotation, totals, counters and codes beside the data, and data that only look like them."""

import string

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dpm_jax import read_table, screen

N = 40
GENES = [f"G{i}x" for i in range(N)]
SAMPLES = [f"S{i:02}" for i in range(12)]
TISSUES = ["liver", "FC", "lung", "skin", "heart", "GC", "fat", "gut", "bone", "vein", "ear", "eye"]


def expression(kind, seed=0, names=SAMPLES):
    """Independent genes in rows: of one level or of many, as logs or as counts."""
    rng = np.random.default_rng(seed)
    logs = rng.normal(8, 1, (N, len(names)))
    if "levels" in kind:
        logs += rng.normal(0, 3, (N, 1))
    values = rng.poisson(2 ** (logs - 1)) if "counts" in kind else logs.round(2)
    return pd.DataFrame(values, pd.Index(GENES, name="gene"), names)


KINDS = ["logs", "log levels", "counts", "counts of many levels"]
LOGS, COUNTS = expression("log levels"), expression("counts of many levels")
RNG = np.random.default_rng(1)
SHARE, LENGTH, PLACE = RNG.random(N).round(4), RNG.integers(300, 9000, N), RNG.integers(1, 1e8, N)


@pytest.fixture(scope="module")
def read(tmp_path_factory, noted):
    path = tmp_path_factory.mktemp("roles") / "table.tsv"

    def read(table, above="", below="", **keywords):
        text = table if isinstance(table, str) else table.to_csv(sep="\t")
        path.write_text(above + text + below, "utf-8")
        return noted(read_table, path, **keywords)

    return read


def beside(table, before=None, after=None, label="gene"):
    parts = [pd.DataFrame(before, table.index), table, pd.DataFrame(after, table.index)]
    return pd.concat(parts, axis=1).rename_axis(label)


def numbered(table):
    return table.reset_index().set_axis(range(1, len(table) + 1))


def with_rows(table, **rows):
    return pd.concat([table, pd.DataFrame(rows, table.columns).T]).rename_axis(table.index.name)


PLACES = {"Chr": "1;1", "Start": "11869;12227", "End": "12227;12721", "Strand": "+;+"}
DESEQ = {"baseMean": COUNTS.mean(axis=1) * 1.07, "log2FoldChange": SHARE - 0.5, "lfcSE": SHARE}
DESEQ |= {"stat": 9 * SHARE, "pvalue": SHARE, "padj": SHARE}
LIMMA = dict.fromkeys(["logFC", "AveExpr", "P.Value", "adj.P.Val"], SHARE)
STAR = dict.fromkeys(["N_unmapped", "N_multimapping", "N_noFeature", "N_ambiguous"], 10**6)
TOOLS = {
    "featureCounts": (
        beside(COUNTS, PLACES | {"Length": LENGTH}, label="Geneid"),
        '# Program:featureCounts v2.0.1; Command:"featureCounts" "-a" "genes.gtf"\n',
    ),
    "Salmon": (beside(COUNTS, {"Length": LENGTH, "EffectiveLength": LENGTH - 99.5}, label="Name"),),
    "nf-core": (beside(COUNTS, {"gene_name": [g.lower() for g in GENES]}, label="gene_id"),),
    "DESeq2": (beside(COUNTS, DESEQ, label=None),),
    "limma": (beside(LOGS, None, LIMMA),),
    "STAR": (with_rows(COUNTS, **STAR).iloc[np.roll(np.arange(N + 4), 4)],),
    "GEO": (
        LOGS.rename_axis("ID_REF"),
        '!Series_title\t"A, B"\n' * 400
        + "\n!Sample_taxid" + '\t"9606"' * 12
        + "\n!series_matrix_table_begin\n",
        "!series_matrix_table_end\n",
    ),
    "DIA-NN": (
        beside(LOGS, {"Protein.Ids": GENES, "Genes": "A", "N.Sequences": 3}, label="Protein.Group"),
    ),
    "QIIME": (
        beside(COUNTS, None, {"taxonomy": "k__Bacteria; p__Firmicutes"}, label="#OTU ID"),
        "# Constructed from biom file\n",
    ),
    "GCT 1.2": (beside(LOGS, {"Description": PLACE}, label="Name"), f"#1.2\n{N}\t12\n"),
    "cBioPortal": (beside(LOGS, {"Entrez_Gene_Id": PLACE}, label="Hugo_Symbol"),),
    "BioMart": (
        beside(LOGS, {"chromosome_name": [*range(N - 1), "X"], "gene_gc_content": SHARE}),
    ),
    "BED": (
        beside(LOGS, {"#Chr": 1, "start": PLACE, "end": PLACE, "pid": GENES, "gid": "."}).to_csv(
            sep="\t", index=False
        ),
    ),
    "R's row numbers": (numbered(LOGS.rename_axis("Locus")),),
    "a counter called id": (numbered(LOGS.rename_axis("Locus")).rename_axis("id"),),
    "a counter of any name": (beside(COUNTS, {"Lfd": range(1, N + 1)}),),
    "a sum of any name": (beside(COUNTS, {"Alle": COUNTS.sum(axis=1)}),),
    "a sum and a mean": (
        beside(LOGS, {"Ort": PLACE}, {"Σ": LOGS.sum(axis=1), "Ø": LOGS.mean(axis=1).round(2)}),
    ),
    "positions of any name": (beside(COUNTS, {"Ort": PLACE, "Pos": PLACE}),),
    "closing rows": (with_rows(LOGS, Min=LOGS.min(), Mean=LOGS.mean(), SD=LOGS.std()),),
}  # fmt: skip


@pytest.mark.parametrize("tool", TOOLS)
def test_only_the_samples_and_genes_are_read(read, tool):
    frame, notes = read(*TOOLS[tool], transpose=True)
    assert frame.index.tolist() == SAMPLES and list(frame) == GENES
    assert any(np.array_equal(frame.T, clean) for clean in (LOGS, COUNTS))
    assert "skipped" in notes and "kept" not in notes


@pytest.mark.parametrize(
    "spelling, quantities",
    [
        ("{} {}", ["LFQ intensity", "Intensity", "iBAQ", "Peptides", "MS/MS count"]),
        ("{}.{}", ["abundance", "counts", "length"]),
        ("{1}.{0}", ["AVG_Signal", "Detection Pval"]),
    ],
)
def test_one_quantity_stands_for_each_sample(read, spelling, quantities):
    names = [[spelling.format(quantity, sample) for sample in SAMPLES] for quantity in quantities]
    table = pd.concat([LOGS.set_axis(some, axis=1) for some in names[::-1]], axis=1)
    frame, notes = read(table, transpose=True)
    assert frame.index.tolist() == names[0] and "--keep" in notes
    frame, notes = read(table, transpose=True, keep=spelling.format(quantities[1], "S??"))
    assert frame.index.tolist() == names[1] and not notes


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "names",
    [
        SAMPLES,
        TISSUES,
        [*SAMPLES[:9], "Control", "Mock", "Input"],
        [*SAMPLES[:8], "Neg", "Pos", "WT_a", "WT_b"],
        [f"{group}_{i}" for group in ("Total_RNA", "Polysome", "KO") for i in range(4)],
        [f"TCGA-{a}{a}-01{a}" for a in "ABCDEFGHIJKL"],
    ],
)
def test_ordinary_tables_lose_nothing_and_get_no_warning(read, kind, names):
    table = expression(kind, names=names)
    frame, notes = read(table, transpose=True)
    assert frame.index.tolist() == names and not notes
    frame, notes = read(table.T.rename_axis("sample"))
    assert frame.shape == (12, N) and not notes


@pytest.mark.parametrize("kind", KINDS[2:])
@pytest.mark.parametrize("name", ["S99", "Control"])
@pytest.mark.parametrize("depth", [0, 0.02, 12, 30, 300])
def test_a_deep_or_shallow_library_stays(read, kind, name, depth):
    table = expression(kind, names=[*SAMPLES, name])
    table[name] = (table[name] * depth).astype(int)
    frame, notes = read(table, transpose=True)
    assert frame.index.tolist() == [*SAMPLES, name]
    assert (repr(name) in notes and "--drop" in notes) == (depth == 300)


def test_a_deep_library_of_any_name_stays_if_it_follows_the_genes(read):
    frame, notes = read(COUNTS.assign(HeLa=300 * COUNTS["S00"]), transpose=True)
    assert "HeLa" in frame.index and "'HeLa'" in notes


ANNOTATIONS = {
    "position": lambda rng: rng.integers(1, 2e8, N),
    "length": lambda rng: rng.lognormal(7.5, 0.8, N).astype(int),
    "exons": lambda rng: rng.integers(1, 25, N),
    "share": lambda rng: rng.random(N).round(3),
    "percent": lambda rng: rng.normal(45, 8, N).round(1),
    "effect": lambda rng: rng.normal(0, 2, N).round(2),
    "flag": lambda rng: rng.integers(0, 2, N),
    "constant": lambda rng: np.full(N, 9606),
}


@settings(max_examples=60)
@given(
    st.sampled_from(KINDS),
    st.integers(0, 99),
    st.dictionaries(
        st.text(string.ascii_letters + "_.", min_size=4, max_size=10)
        | st.integers(0, 9).map("extra_{}".format),
        st.tuples(st.sampled_from(list(ANNOTATIONS)), st.integers(0, 12)),
        min_size=1,
        max_size=4,
    ),
)
def test_annotation_that_changes_what_is_found_is_skipped_or_named(read, kind, seed, added):
    clean = expression(kind, seed)
    table, rng = clean.copy(), np.random.default_rng(seed + 100)
    for name, (values, position) in added.items():
        table.insert(position, name, ANNOTATIONS[values](rng))
    try:
        frame, notes = read(table, transpose=True)
    except ValueError as error:
        assert "--drop" in str(error) and any(repr(name) in str(error) for name in added)
        return
    assert set(SAMPLES) <= set(frame.index)
    unnamed = [name for name in added if repr(name) not in notes]
    assert set(unnamed) <= set(frame.index)
    if unnamed:
        found = [
            screen(frame.loc[rows], method="lr", progress=False)["significant"].tolist()
            for rows in (SAMPLES, SAMPLES + unnamed)
        ]
        assert found[0] == found[1]


def test_a_column_in_doubt_stops_the_reading_until_it_is_dropped_or_kept(read):
    table = with_rows(beside(COUNTS, {"Breite": LENGTH * 9}, {"ctrl_mean": SHARE}), Rest=10**7)
    with pytest.raises(ValueError, match="'Breite' may be annotation.*--drop.*--keep"):
        read(table, transpose=True)
    frame, notes = read(table, transpose=True, keep="*")
    assert frame.shape == (14, N + 1) and "'Breite'" in notes
    frame, notes = read(table, transpose=True, drop=["Breite", "*_mean", "Rest"])
    assert frame.shape == (12, N) and not notes
    frame, notes = read(table, transpose=True, keep=["S*", "Breite"], drop="Rest")
    assert frame.shape == (13, N) and not notes


def test_group_means_and_a_second_quantity_are_named(read):
    table = COUNTS.set_axis([f"{group}_{i}" for group in ("WT", "KO") for i in range(6)], axis=1)
    table["WT_mean"] = table.iloc[:, :6].mean(axis=1)
    assert "summaries: 'WT_mean'" in read(table, transpose=True)[1]
    table = pd.concat([COUNTS.add_suffix("_n"), (COUNTS / COUNTS.sum()).add_suffix("_f")], axis=1)
    assert "kept 12 columns" in read(table, transpose=True)[1]


def test_keep_and_drop(read):
    table = beside(LOGS, {"Score": SHARE, "a[1]": SHARE, "a1": SHARE, "b, c": SHARE})

    def columns(**keywords):
        frame, notes = read(table.rename_axis("sample"), **keywords)
        assert frame.index.name == "sample"
        return list(frame), notes

    assert columns(keep=["a[1]", "b, c"]) == (["a[1]", "b, c"], "")
    assert columns(keep="a[0-9],S0[12]") == (["a1", "S01", "S02"], "")
    assert columns(keep="S*", drop=["S?[0-9]", "sample"]) == (["Score"], "")
    assert "'absent' in drop (--drop) matches nothing" in columns(drop="absent")[1]
    assert read(LOGS, drop="G?x")[0].index.tolist() == GENES[10:]
    frame, notes = read(table, transpose=True, keep="S*")
    assert "Score" in frame.index and "kept 1 column" in notes
    for keywords in [{"keep": "G1x"}, {"keep": []}, {"drop": "*"}]:
        with pytest.raises(ValueError, match="--" + next(iter(keywords))):
            read(table, **keywords)
    with pytest.raises(TypeError, match="keep must be"):
        read(table, keep=[None])


@pytest.mark.parametrize("label", ["Alle", "", "Grand Total"])
@pytest.mark.parametrize("position", [0, 5, 12])
def test_a_row_that_sums_the_samples_is_skipped(read, label, position):
    table = LOGS.T.rename_axis("sample")
    total = table.sum().round(2).to_frame(label).T
    frame, notes = read(pd.concat([table[:position], total, table[position:]]))
    assert frame.index.tolist() == SAMPLES and "skipped 1 row of totals" in notes


def test_variables_that_may_be_no_measurements_stay(read):
    table = LOGS.rename_axis("sample")
    frame, notes = read(table.assign(all=table.sum(axis=1), site_id=LENGTH % 3, week=range(N)))
    assert frame.shape == (N, 15) and "'site_id'" in notes and "week" not in notes


def test_regular_series_and_genes_named_like_summaries_are_data(read):
    steps = np.arange(11)[:, None]
    for values in (steps * np.arange(2, 14), 2.0**steps * np.arange(2, 14)):
        table = pd.DataFrame(values, [f"t{i}" for i in range(11)], SAMPLES)
        assert read(table)[0].shape == (11, 12)
    assert "MAX" in read(with_rows(LOGS, MAX=8, Total=LOGS.sum()), transpose=True)[0]
    assert read("state,a\nND,1.5\nSC,2\nSD,3\n")[0].shape == (3, 1)


def test_plink_pedigrees(read):
    rows = (f"{i // 2} {7 * i} 0 0 {1 + i % 2} {i % 3}\n" for i in range(8))
    frame, _ = read("".join(rows), "FID IID PAT MAT SEX rs1_A\n")
    assert list(frame) == ["SEX", "rs1_A"] and frame.index.name == "IID"


def test_counts_without_a_header(read):
    frame, _ = read("N_unmapped\t9\t9\t9\nENSG00000000003\t5\t1\t4\n", transpose=True)
    assert frame.to_dict("list") == {"ENSG00000000003": [5, 1, 4]}


@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("code", [-9, -999, 9999, -99.9, 12345, -1])
def test_a_code_for_missing_values_is_named_and_can_be_declared(read, code, transpose):
    clean = expression("logs").T.rename_axis("sample")
    clean.iloc[[1, 4, 7], :5] = np.nan
    table = clean.fillna(code).T if transpose else clean.fillna(code)
    assert f"(--missing {code})" in read(table, transpose=transpose)[1]
    for missing in ([code], str(code)):
        frame, notes = read(table, transpose=transpose, missing=missing)
        np.testing.assert_array_equal(frame, clean)
        assert not notes


def test_codes_are_told_from_measurements(read):
    rng = np.random.default_rng(0)
    answers = pd.DataFrame(rng.integers(1, 6, (60, 4)), columns=list("abcd")).rename("s{}".format)
    notes = read(answers.mask(rng.random((60, 4)) < 0.1, 99).mask(answers == 5, 98))[1]
    assert "missing 99" in notes
    assert "missing 9)" in read(answers.mask(rng.random((60, 4)) < 0.1, 9))[1]
    for table in (answers - 3, answers % 3 - 1, answers * (answers > 3) * 100, answers + 95):
        assert not read(table)[1]
    sparse = pd.DataFrame(rng.negative_binomial(0.3, 0.3, (60, 300))).add_prefix("g")
    assert not read(sparse.rename("s{}".format))[1]


def test_words_can_be_declared_missing_but_labels_stay(read):
    frame, _ = read("id,a,b\n-9,ND,nd\nND,1,-9\nc,2,3\n", missing=["ND", -9])
    assert frame.index.tolist() == ["-9", "ND", "c"]
    np.testing.assert_array_equal(frame, [[np.nan, np.nan], [1, np.nan], [2, 3]])


def test_a_gct_file_that_is_cut_off_is_noticed(read):
    table = beside(LOGS[:30], {"Description": "na"}, label="Name")
    assert "declares 40 genes" in read(table, f"#1.2\n{N}\t12\n", transpose=True)[1]
