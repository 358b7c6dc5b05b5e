"""The check itself: it must catch each fault, and allow what a device allows."""

import copy

import pytest
import torch
from pretend import pretend
from pretend.torch_tables import missing_on_mps
from torch import nn
from torch.nn import functional as F

# A real GPU shows that these are CUDA's rules. Real MPS may answer a fault by ending the process.
on_devices = pytest.mark.parametrize(
    "device",
    ["pretend-cuda", "pretend-mps", pytest.param("cuda", marks=pytest.mark.gpu)],
    indirect=True,
)

MIXTURES = {
    "sum": lambda there, here: there + here,
    "product": lambda there, here: here @ there,
    "joined": lambda there, here: torch.cat([there, here]),
    "stacked numbers": lambda there, here: torch.stack([there.sum(), here.sum()]),
    "written to a number": lambda there, here: here.sum().add_(there.sum()),
    "index": lambda there, here: here[there.long()],
    "new tensor": lambda there, here: there * torch.ones(3),
    "view of a result": lambda there, here: (2 * there).view(3, 1).T[0] + here,
    "layer": lambda there, here: nn.Linear(3, 1)(there),
    "deep copy": lambda there, here: copy.deepcopy(there) + here,
    "numpy": lambda there, here: there.numpy(),
    "host generator": lambda there, here: there.normal_(generator=torch.Generator()),
    "device generator": lambda there, here: torch.rand(3, generator=torch.Generator(there.device)),
    "host state": lambda there, here: torch.Generator(there.device).set_state(
        torch.get_rng_state()
    ),
}


@pytest.mark.parametrize("fault", MIXTURES.values(), ids=MIXTURES)
@on_devices
def test_mixing_devices_is_an_error(device, fault):
    with pytest.raises((RuntimeError, TypeError), match=r"device|size"):
        fault(torch.ones(3, device=device), torch.ones(3))


@on_devices
def test_what_a_device_allows(device):
    there, here = torch.arange(3.0, device=device), torch.arange(3.0)
    assert there.device.type == device and not there.is_cpu and there.cpu().is_cpu
    assert (there * here.sum()).tolist() == [0, 3, 6]
    assert there[here.long().flip(0)].tolist() == [2, 1, 0]
    assert torch.zeros(3).copy_(there).numpy().tolist() == [0, 1, 2]
    for made in (there.new_tensor([1]), torch.ones_like(there), here.to(there), there.new_ones(1)):
        assert made.device == there.device
    assert here.is_cpu and torch.zeros_like(there, device="cpu").is_cpu


@on_devices
def test_gradients_are_where_their_tensors_are(device):
    layer, inputs = nn.Linear(3, 1).to(device), torch.ones(2, 3, requires_grad=True)
    layer(inputs.to(device))[0].sum().backward()
    assert inputs.grad.is_cpu and layer.weight.grad.device.type == device
    torch.testing.assert_close(inputs.grad[0], layer.weight[0].cpu())


@on_devices
def test_a_fault_in_a_backward_pass_is_seen(device):
    x = torch.ones(3, device=device, requires_grad=True)
    x.register_hook(lambda gradient: gradient * torch.ones(3))
    with pytest.raises(RuntimeError, match="device"):
        x.sum().backward()


@on_devices
def test_a_device_has_random_streams_of_its_own(device):
    def draw(generator):
        return torch.randn(5, device=device, generator=generator).tolist()

    generator, host_state = torch.Generator(device).manual_seed(1), torch.get_rng_state()
    first, state, second = draw(generator), generator.get_state(), draw(generator)
    assert isinstance(generator, torch.Generator) and first != second
    assert draw(torch.Generator(device).set_state(state)) == second
    assert draw(generator.manual_seed(1)) == first != draw(generator.manual_seed(2))
    assert draw(None) != draw(None) and torch.equal(torch.get_rng_state(), host_state)
    torch.manual_seed(1)
    assert draw(None) == first != torch.randn(5).tolist()


@on_devices
def test_autocast_acts_on_its_own_device_alone(device):
    there, here = torch.ones(2, 2, device=device), torch.ones(2, 2)
    with torch.autocast(device, torch.bfloat16):
        product = there @ there
        assert (product.dtype, (here @ here).dtype) == (torch.bfloat16, torch.float32)
        assert product.exp().dtype == torch.float32
        with pytest.raises(RuntimeError, match="dtype"):
            there.lerp(product, there)
    with torch.autocast("cpu", torch.bfloat16):
        assert ((there @ there).dtype, (here @ here).dtype) == (torch.float32, torch.bfloat16)


@on_devices
def test_fused_adam_needs_one_layout(device):
    weight = torch.ones(2, 3, device=device, requires_grad=True)
    weight.grad = torch.ones(3, 2, device=device).T
    with pytest.raises(RuntimeError, match="layout"):
        torch.optim.Adam([weight], fused=True).step()


WAITS = {
    "arithmetic": (lambda x: (x @ x + torch.rand(3, device=x.device)).to(x.device), 0, 0),
    "to": (lambda x: torch.ones(3).to(x.device), 1, 0),
    "not blocking": (lambda x: torch.ones(3).pin_memory().to(x.device, non_blocking=True), 0, 0),
    "list": (lambda x: torch.tensor([1], device=x.device), 1, 0),
    "new_tensor": (lambda x: x.new_tensor([1]), 1, 0),
    "host index": (lambda x: x[torch.tensor([0, 1])], 1, 0),
    "copy_": (lambda x: torch.ones(3).copy_(x.copy_(torch.ones(3))), 1, 1),
    "item": (lambda x: x.sum().item(), 0, 1),
    "truth": (lambda x: bool(x.any()), 0, 1),
    "tolist": (lambda x: x.tolist(), 0, 1),
    "cpu": (lambda x: x.cpu().double().tolist(), 0, 1),
    "mask": (lambda x: x[x > 0], 0, 1),
    "nonzero": (lambda x: x.nonzero(), 0, 1),
    "equal": (lambda x: torch.equal(x, x), 0, 1),
}


@pytest.mark.parametrize(("action", "uploads", "reads"), WAITS.values(), ids=WAITS)
def test_waits_are_counted(waits, action, uploads, reads):
    action(torch.ones(3, device="cuda"))
    assert (waits.uploads, waits.reads) == (uploads, reads), waits.causes


def test_the_limits_of_mps():
    with pretend("mps"):
        x = torch.eye(2, device="mps")
        for make in (x.double, lambda: torch.ones(1).double().to("mps")):
            with pytest.raises(TypeError, match="float64"):
                make()
        assert torch.ones(1).double().to(x).dtype == torch.float32
        with pytest.raises(NotImplementedError, match="linalg_eig"):
            torch.linalg.eig(x)
    assert not {"bmm", "add.Tensor", "convolution"} & missing_on_mps()


FAULTY = {
    "padded pooling": ("cuda", lambda x: F.avg_pool2d(x, 2, 1, 1)),
    "pooling": ("mps", lambda x: F.avg_pool2d(x, 2)),
    "filters": ("mps", lambda x: F.conv2d(x.contiguous(), x)),
    "batch norm": ("mps", lambda x: F.batch_norm(x, None, None, training=True)),
    "long padding": ("mps", lambda x: F.pad(x.flatten().repeat(1024), (0, 1))),
}


@pytest.mark.parametrize(("kind", "call"), FAULTY.values(), ids=FAULTY)
def test_a_kernel_with_a_known_fault_is_refused(kind, call):
    with pretend(kind), pytest.raises(RuntimeError, match="silently wrong"):
        x = torch.ones(2, 4, 4, 2, device=kind).movedim(-1, 1).requires_grad_()
        call(x).sum().backward()


def test_the_pretence_ends():
    before = torch.Generator, torch.cuda.is_available()
    with pretend("cuda"):
        assert torch.cuda.is_available()
    assert (torch.Generator, torch.cuda.is_available()) == before
