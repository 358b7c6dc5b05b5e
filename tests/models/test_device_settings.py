import torch

from common.models import devices


def test_mps_gets_the_plain_layout():
    assert devices.layout("mps") is torch.contiguous_format
    assert devices.layout("cuda:1") is devices.layout("cpu") is torch.channels_last


def test_tf32_is_off_only_inside_the_block():
    before = torch.backends.cudnn.conv.fp32_precision
    with devices.true_float32():
        assert torch.backends.cudnn.conv.fp32_precision == "ieee" != before
    assert torch.backends.cudnn.conv.fp32_precision == before
