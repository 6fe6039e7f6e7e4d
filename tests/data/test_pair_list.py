import pytest

from dpm_jax.data.files.pair_list import read_pairs


@pytest.mark.parametrize(
    "content",
    [
        "a,b\né,d\n".encode(),
        "Wanted\n\nY;n;X\r\nb;3;a\r\n;;\r\nd;4; é\r\n".encode("utf-8-sig"),
        "x\ty\na\tb\né\td".encode("utf-16"),
    ],
)
def test_the_same_pairs_however_they_are_saved(content, tmp_path):
    (tmp_path / "pairs.csv").write_bytes(content)
    assert read_pairs(tmp_path / "pairs.csv") == [("a", "b"), ("é", "d")]


@pytest.mark.parametrize(
    "content",
    [
        "from,to\na,b\n=c,d",
        "Wanted\n# by me\nTF;target;score\na;b;1\n=c;d;2",
        '"","gene1","gene2"\n"1","a","b"\n"2","=c","d"',
        "a pp b\n=c pp d",
        "A,b\n'=c,D",
    ],
)
@pytest.mark.filterwarnings("ignore:.*for a header")
def test_the_variables_tell_the_header_and_the_columns(content, tmp_path):
    (tmp_path / "pairs.csv").write_text(content)
    found = read_pairs(tmp_path / "pairs.csv", known=["a", "b", "=c", "d"])
    assert found == [("a", "b"), ("=c", "d")]


@pytest.mark.filterwarnings("error")
def test_no_pair_passes_for_a_header(tmp_path):
    (tmp_path / "pairs.csv").write_text("a,typo\nx,y\nAb,a")
    found = read_pairs(tmp_path / "pairs.csv", known=["a", "x", "y", "ab", "AB"])
    assert found == [("a", "typo"), ("x", "y"), ("Ab", "a")]


def test_half_a_pair_is_reported_with_its_line(tmp_path):
    (tmp_path / "pairs.csv").write_text("a,b\nc\n")
    with pytest.raises(ValueError, match="line 2"):
        read_pairs(tmp_path / "pairs.csv")
