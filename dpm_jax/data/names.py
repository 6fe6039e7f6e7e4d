"""What the name of a row or a column says about it.

No list of names is complete. These settle the common cases, and ``files.evidence`` looks at the
values for the rest.
"""

import re
from collections.abc import Callable


def words(name: str) -> str:
    """``StartPosition``, ``start_position`` and ``#Start.position`` as ``start position``."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200])
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


def _spelled(pattern: str) -> Callable[[str], bool]:
    match = re.compile(pattern, re.IGNORECASE).fullmatch
    return lambda name: match(name) is not None


def _worded(*patterns: str) -> Callable[[str], bool]:
    """A test of a name's `words`. Each space in a pattern is optional."""
    match = re.compile("|".join(patterns).replace(" ", " ?")).fullmatch
    return lambda name: match(words(name)) is not None


_SUFFIX = r"(?:[ _.-]?(?:ids?|names?|no\.?|nr|num|number|symbol|#))?"
_FEATURES = "genes?|probe|probeset|transcript|feature|protein|symbol|entrez(?:gene)?|ensembl|orf"
_SAMPLES = "samples?|subject|patient|participant|individual|donor|cell|barcode|obs|record|run|case"
_FEATURE = rf"#? ?(?:(?:{_FEATURES}){_SUFFIX}|id_ref|hugo_symbol|(?:otu|asv)[ _]?id)"
_ROW_NUMBER = r"|#|no\.|s[.l]? ?no\.?|index|row(?:[ _.-]?(?:no\.?|nr|num|number|#))?"
_ROW_NUMBER += r"|unnamed: 0(?:\.\d)?|\.\.\.1"
_ID = r".*(?:[ _.-]id|(?-i:[a-z]I[Dd]))|#?(?:id|[fie]id|u?subjid|sampid|ptid|seqn)"

#: A column of genes or the like.
names_features = _spelled(_FEATURE)
#: A column that numbers the rows without identifying them. The empty name is one.
names_row_numbers = _spelled(_ROW_NUMBER)
#: A column of codes, whether or not they repeat.
names_codes = _spelled(_ID)
_names_labels = _spelled(
    rf"{_FEATURE}|#? ?(?:(?:{_SAMPLES}|row){_SUFFIX}|{_ID}|name|identifier){_ROW_NUMBER}"
)
#: What identifies rows in a first column of distinct values, and may be a count anywhere else.
names_organisms = _spelled(rf"(?:mouse|rat|animal|specimen|person|respondent){_SUFFIX}")
#: A column of a long table that says what each row measures.
names_variables = _worded(
    rf"({_FEATURES}|variable|var|assay|analyte|metabolite|compound|lipid|peptide|marker|biomarker"
    r"|target|parameter|param|measure|measurement|metric|indicator|trait|taxon|otu|asv|key)"
    r"( (id|name|symbol|code|cd))?|test( name| code)?|lbtest(cd)?|item"
)
#: And the column that holds the measurement.
names_values = _worded(
    r"(.*\s)?(values?|result|npx|expression|expr|intensity|abundance|concentration|conc|counts?"
    r"|quantity|area|signal|tpm|fpkm|cpm|ct|cq|aval)"
)
#: The two columns of a table of sets.
names_sets = _worded(
    r"(gene )?sets?( (name|id))?|gs name|(pathway|(go )?term|signature|regulon|go)( (name|id))?|tf"
    r"|(merged |dynamic )?(modules?( (colou?r|label|name|id|number))?s?|colou?rs?)|cluster|ont"
    r"|source|cell type"
)
names_members = _worded(
    r"(.*\s)?(genes?|members?|variable|symbol|target|feature|protein|probe|marker)"
    r"( (id|name|symbol))?|id|name"
)
#: A row of a header that has numbers.
names_levels = _worded(
    r"rep(licate)?s?|time( point)?|hours?|days?|weeks?|dose|batch|run", "a?visit( n(um)?)?"
)
#: A row that gives each variable's unit, or how well it was measured.
names_quality = _spelled(
    r"units?|([lu]?lo[dq]|mdl|(lower |upper )?limit of (detection|quanti\w+)|detection limit)\b.*"
    r"|(success|recovery|call|detection|missing(ness| data)?)[ _.]?\(?(%|rate|freq).*"
    r"|% ?(cv|rsd|missing)|(qc|intra|inter)\W?(assay )?%? ?(cv|rsd)\b.*|(cv|rsd) ?\(?%\)?"
    r"|normali[sz]ation"
)
names_dates = _spelled(r"(.*[ _.-])?date([ _.-].*)?|day")
names_times = _worded(r"(.*\s)?(t|x|time|(second|minute|hour|day|week|month|year)s?|dose)(\s.*)?")
is_gene_id = _spelled(
    r"(?-i:ENS[A-Z]*[GT]\d{6}|FBgn\d|WBGene\d|ILMN_\d|AT[1-5]G\d{5}).*|\d+(_[a-z])?_at"
)
#: Reads that HTSeq, STAR, featureCounts or HUMAnN gave to no gene.
is_read_counter = _spelled(
    r"X?_{0,2}(no_feature|too_low_aQual|not_aligned|alignment_not_unique)|X?__ambiguous"
    r"|N_(unmapped|multimapping|noFeature|ambiguous)|Unassigned_[a-z_]+"
    r"|(?-i:UNMAPPED|UNINTEGRATED|UNGROUPED)"
)

_TOTAL = "(grand |sub |row |col |column )?(totals?|sums?)|summe|gesamt|somme|suma|totaa?le?"
_CENTRE = "(row |col |column |overall )?(means?|average|avg|median)|mittelwert|moyenne"
_SPREAD = "s d|s e m?|std|st(d|andard)? (dev(iation)?|err(or)?)|var(iance)?|cv|iqr|range"
_SPREAD += "|min(imum)?|max(imum)?|count|n"

#: A name that no sample or gene has.
names_summary = _worded(_TOTAL, _CENTRE, "stdev")
#: A summary in the company of others, though MAX is a gene and SD a state.
names_statistic = _worded(_TOTAL, _CENTRE, _SPREAD)
#: ``ctrl_mean`` or ``Liver total``, but not ``Total RNA 2``.
mentions_summary = _worded(
    _TOTAL, _CENTRE, r"(.*\s)?((sub)?total|sum|mean|average|avg|median)(\s\D*)?|.*\s(sd|sem)"
)
_CONTROL = "controls?|ctr?l|con|mock|wt|wild type|input|ig g|blank|ref(erence)?|veh(icle)?|dmso|pbs"
_CONTROL += "|untreated|pool(ed)?|qc|ntc|nc|neg(ative)?|pos(itive)?|sham|naive|baseline|normal"
_CONTROL += "|healthy|standard|water"
#: A sample that may well be named, and measure, unlike the rest.
names_control = _worded(rf"(({_CONTROL}) ){{1,3}}(sample|rep(licate)?|[a-z])? \d*")
#: What tools write about a gene, protein or variant, beside its samples. Pos and FC may be a
#: positive control and the frontal cortex, so their values must tell.
names_annotation = _worded(
    r"(chr|chrom|chromosome|seq|contig|scaffold)( names?)?|strand|description|gweight",
    r"((chr|chrom|gene|tx|cds|peak|thick|transcript) )?(start|end|stop)( (pos|position|bp))?",
    r"((gene|transcript|tx|exon|exonic|cds|eff|effective|sequence|protein) )?(length|width)s?",
    r"position|(percentage )?(gene )?gc (content|percent|pct)|entrez( gene)?( id)?",
    r"base mean( [ab])?|ave expr|log cpm|log (2|10)? (fc|fold change)|fold change|lfc( se)?|stat",
    r"(adj |adjusted |detection )?[pq] val(ue)?|p adj(ust)?|fdr|score",
    r"(number of |razor |unique |razor unique )?(peptides|proteins|psms|ps ms)|peptide counts .*",
    r"(unique )?(razor )?sequence coverage|mol weight( k da)?|mw k da|ms ms count|intensity",
    r"i baq( peptides)?|n (proteotypic )?sequences|(precursor )?charge",
    r"(row )?(m z|retention time)|qual",
    _CENTRE,
    r"stdev|std dev|variance",
)

#: The quantities that tools write for every sample, from the fittest to be tested to the least.
_MEASURES = [
    *["max lfq intensity", "lfq intensity", "reporter intensity corrected"],
    *["reporter intensity", "intensity", "i baq", "abundances normalized", "abundance", "tpm"],
    *["fpkm", "rpkm", "cpm", "avg signal", "signal", "counts", "count", "num reads"],
    *["reporter intensity count", "ms ms count", "spectral count", "unique spectral count"],
    *["total spectral count", "peptides", "unique peptides", "razor unique peptides"],
    *["sequence coverage", "length", "effective length", "detection pval", "detection p value"],
]
_ANY_MEASURE = "|".join(sorted(_MEASURES, key=len, reverse=True))
_MEASURE = re.compile(rf"({_ANY_MEASURE}) (.+)|(.+?) ({_ANY_MEASURE})")


def names_labels(name: str) -> bool:
    """Whether a column of this name identifies rows."""
    return bool(name) and _names_labels(name)


def names_keys(name: str) -> bool:
    """Whether a column of this name holds labels, of samples or of variables."""
    return names_labels(name) or names_organisms(name) or names_variables(name)


def spelling(name: str) -> str:
    """``TP53`` as ``A0``, and ``thrA`` as ``aA``."""
    return re.sub("[A-Z]+", "A", re.sub("[a-z]+", "a", re.sub(r"\d+", "0", name)))


def names_samples(name: str) -> bool:
    """Whether a column of this name says who or what was measured, in a long table."""
    labels = names_labels(name) or names_organisms(name)
    return labels and not names_variables(name) and name.lower() != "name"


def names_visits(name: str) -> bool:
    """Whether a column of this name tells one sample's measurements apart."""
    return names_times(name) or names_levels(name) or names_dates(name)


def split_measure(name: str) -> tuple[int, str] | None:
    """``LFQ intensity S01`` as the rank of its quantity, lowest best, and its sample."""
    match = _MEASURE.fullmatch(words(name))
    return match and (_MEASURES.index(match[1] or match[4]), match[2] or match[3])
