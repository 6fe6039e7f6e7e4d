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


def test_half_a_pair_is_reported_with_its_line(tmp_path):
    (tmp_path / "pairs.csv").write_text("a,b\nc\n")
    with pytest.raises(ValueError, match="line 2"):
        read_pairs(tmp_path / "pairs.csv")
