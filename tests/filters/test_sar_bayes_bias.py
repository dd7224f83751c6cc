import numpy as np
import pytest

from stillscene import denoise
from tests.support.scenes import speckled


@pytest.mark.parametrize("looks", [1, 3])
def test_dark_fields_between_bright_ones_keep_their_level(looks):
    """Restoring the local mean hides a bias, except here: it hands what is lacking to the bright pixels."""
    column = np.arange(192) % 32
    clean = np.broadcast_to(np.where(column < 20, 1.0, 30.0), (160, 192))
    noisy, dark = speckled(clean, looks), (column >= 4) & (column < 16)
    result = denoise(noisy, "sar-bayes", looks=looks, domain="intensity")
    assert result[:, dark].mean() == pytest.approx(noisy[:, dark].mean(), rel=0.04)
