"""States saved by each format version still load, and go on as they would have."""

from pathlib import Path

import pytest
import torch

from common import games, methods, solve
from common.optim import AndersonMixer, GameOptimizer

# Never regenerate a file in this folder: add one for each new format.
STORED = sorted(Path(__file__).with_name("stored").glob("format*.pt"))
METHODS = {
    "momentum": methods.Momentum(0.1, -0.2, alternating=True, adaptive=methods.Adam()),
    "optimistic": methods.Averaged(methods.Lookahead(methods.Optimistic(0.1))),
    "qr": methods.GDAAM(0.1, 4),
    "ridge": methods.GDAAM(0.1, 2, restart=False, ridge=1),
    "cgd": methods.CGD(0.1, tol=1e-12, adaptive=methods.RMSProp()),
    "alex": methods.AlexGDA(0.1),
    "anchored": methods.AnchoredExtragradient(0.1),
    "auto": methods.Auto(),
}


def f(x, y):
    return x.sin() @ y + x @ x / 4 - (y**4).sum() / 8


def go_on(name, x, y, state):
    """Three steps from (x, y); returns the point and the state after them."""
    if name == "solve":
        run = solve(games.ZeroSum(f), METHODS["qr"], x, y, 3, state=state)
        return run.x, run.y, run.state
    x, y = (v.clone().requires_grad_() for v in (x, y))
    optimizer = stored = GameOptimizer(x, y, METHODS.get(name, methods.GDA(0.1)))
    if name == "mixer":
        stored = AndersonMixer([x, y], 4)
    if state is not None:
        stored.load_state_dict(state)
    for _ in range(3):
        optimizer.step(lambda: f(x, y))
        if name == "mixer":
            stored.step()
    return x.detach(), y.detach(), stored.state_dict()


def test_the_current_format_has_a_fixture():
    current = AndersonMixer([torch.zeros(1)]).state_dict()["format"]
    assert f"format{current}.pt" in [path.name for path in STORED]


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
@pytest.mark.parametrize("name", [*METHODS, "mixer", "solve"])
def test_a_stored_state_goes_on(path, name):
    saved, expected = torch.load(path, weights_only=True)[name]
    torch.testing.assert_close(go_on(name, *saved)[:2], expected)
