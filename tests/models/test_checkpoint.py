import pytest
import torch

from benchmarks.models import configured
from pipeline.errors import InputError

pytestmark = pytest.mark.parametrize("group", ["segmenter/sam", "detector/yolov8"])


@pytest.mark.parametrize("content", [b"", b"<html>Not found</html>", bytes(range(256)), None])
def test_a_file_that_is_no_checkpoint_is_refused(group, content, sam_file, tmp_path):
    path = tmp_path / "weights.pt"
    path.write_bytes(sam_file.read_bytes()[:100_000] if content is None else content)
    with pytest.raises(InputError, match=r"weights\.pt: is not a PyTorch checkpoint or a safe"):
        configured(group, weights=path).build("cpu")


def test_a_missing_file_is_refused(group, tmp_path):
    with pytest.raises(InputError, match=r"absent\.pt: no such file; set \w+\.weights"):
        configured(group, weights=tmp_path / "absent.pt").build("cpu")


def test_a_checkpoint_that_carries_code_is_refused_unrun(group, tmp_path):
    marker = tmp_path / "marker"

    class Code:
        def __reduce__(self):
            return open, (str(marker), "w")

    torch.save({"model": Code()}, tmp_path / "code.pt")
    with pytest.raises(InputError, match=r"code\.pt: refers to _?io\.open.*not loaded"):
        configured(group, weights=tmp_path / "code.pt").build("cpu")
    assert not marker.exists()
