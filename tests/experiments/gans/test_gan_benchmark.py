import torch

from benchmarks import gan_steps


def test_the_count_of_a_product_and_its_gradient():
    a, b = torch.ones(3, 4, requires_grad=True), torch.ones(4, 5)
    counted = gan_steps._multiplications(lambda: torch.autograd.grad((a @ b).sum(), a))
    assert counted == 2 * (2 * 3 * 4 * 5)


def test_the_benchmark_runs_and_its_plain_loop_agrees(monkeypatch):
    monkeypatch.setattr(gan_steps, "in_turn", lambda *loops, rounds: [[1.0] for _ in loops])
    monkeypatch.setattr(gan_steps, "fastest_precision", lambda device: "float32")
    monkeypatch.setattr(gan_steps, "resolve", lambda name: ["cpu"])
    rows = list(gan_steps.rows(cpu_width=1 / 32))  # raises if the first losses differ
    assert [row.work.split()[0] for row in rows] == ["WGAN-GP", "SNGAN"]
    assert all("of its products" in row.agreement for row in rows)
