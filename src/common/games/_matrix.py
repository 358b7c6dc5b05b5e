"""Zero-sum games given by matrices, with their derivatives in closed form."""

from typing import Any

import torch
from torch import Tensor

from common import _checks
from common.games._game import Game, Projection, Shapes
from common.games._operators import OperatorOracle, checked, is_operator
from common.games._oracle import BOTH, DenseGame, Linearization, Oracle, Player, X, Y
from common.games.projections import simplex
from common.linalg.vectors import both_products, epsilon, norm

# Up to this many variables, one product with the whole Jacobian beats one for each block.
_WHOLE_JACOBIAN = 256
_BEYOND_CACHE_BYTES = 2**25


class _MatrixGame(Game):
    """x'Ay + b'x + c'y, plus any quadratic term of each player alone."""

    def __init__(
        self, A: Any, b: Any, c: Any, project_x: Projection | None, project_y: Projection | None
    ) -> None:
        super().__init__(project_x, project_y)
        self.A: Any = checked("A", A) if is_operator(A) else _checks.real_tensor("A", A)
        if self.A.ndim == 0:
            self.A = self.A.reshape(1, 1)
        if self.A.ndim != 2:
            raise ValueError(f"A must be a matrix, got shape {tuple(self.A.shape)}")
        dense = not is_operator(self.A)
        self._like = (
            self.A if dense else torch.zeros(0, dtype=torch.float64, device=_device_of(self.A))
        )
        self._own: dict[Player, Any] = {}  # B and C, if any matrix is sparse or an operator
        self._is_dense = dense
        self.b = self._coefficient("b", b, self.A.shape[:1])
        self.c = self._coefficient("c", c, self.A.shape[1:])
        self._curvatures: dict[Player, Tensor] = {}  # the Hessian of each player's own loss

    def _coefficient(self, name: str, value: Any, shape: tuple[int, ...]) -> Any:
        if value is None:
            return self._like.new_zeros(shape)
        sparse = len(shape) == 2 and is_operator(value)
        tensor = checked(name, value) if sparse else _checks.real_tensor(name, value).to(self._like)
        if tensor.shape != shape and not (tensor.ndim == 0 and set(shape) == {1}):
            raise ValueError(
                f"{name} has shape {tuple(tensor.shape)}, "
                f"but A of shape {tuple(self.A.shape)} needs {tuple(shape)}"
            )
        return tensor if sparse else tensor.reshape(shape)

    def _device(self) -> torch.device:
        return self._like.device

    def _oracle(self, shapes: Shapes, like: Tensor, names: tuple[str, str]) -> Oracle:
        for name, shape, size in zip(names, shapes, self.A.shape, strict=True):
            if isinstance(shape, dict):
                raise TypeError(f"{name} must be a vector in a matrix game, not a dict")
            if shape.numel() != size or max(shape, default=1) != size:
                raise ValueError(
                    f"{name} has shape {tuple(shape)}, "
                    f"but A of shape {tuple(self.A.shape)} needs ({size},)"
                )
        if self._is_dense:
            return _MatrixOracle(self, like)
        return OperatorOracle(self.A, self._own, self.b, self.c, like)

    def _without_constant(self) -> Tensor:
        """A, less a constant that dwarfs the rest of it: on two simplices it only adds rounding."""
        if self.project_x is simplex and self.project_y is simplex:
            constant = self.A.median()
            if (self.A - constant).abs().median() < 1e-2 * constant.abs():
                return self.A - constant
        return self.A

    def _require_unconstrained(self) -> None:
        if self.project_x is not None or self.project_y is not None:
            raise ValueError("equilibrium() has no closed form with project_x or project_y")
        if not self._is_dense:
            raise ValueError("equilibrium() would make the matrices dense: use solve with Auto()")


class Bilinear(_MatrixGame):
    """min over x, max over y of x'Ay + b'x + c'y. A may be rectangular or singular.

    It may also be a SciPy or torch sparse matrix, or a SciPy `LinearOperator`.

    Args:
        A: The matrix, with a row for each entry of x.
        b, c: The linear terms; zero by default.
        project_x, project_y: Functions that map a player's point to the nearest feasible one.

    >>> Bilinear([[2.0]], b=[4.0], c=[-6.0]).equilibrium()[0].item()
    3.0
    """

    def __init__(
        self,
        A: Any,
        b: Any = None,
        c: Any = None,
        *,
        project_x: Projection | None = None,
        project_y: Projection | None = None,
    ) -> None:
        super().__init__(A, b, c, project_x, project_y)

    def equilibrium(self) -> tuple[Tensor, Tensor]:
        """The saddle point nearest the origin. Raises ValueError if there is none."""
        self._require_unconstrained()
        return _shortest_root(self.A.T, self.c, "c"), _shortest_root(self.A, self.b, "b")


class BilinearQuadratic(_MatrixGame):
    """min over x, max over y of x'Ay + x'Bx - y'Cy + b'x + c'y. Any matrix may be sparse.

    Args:
        A: The matrix that couples the players, with a row for each entry of x.
        B, C: Square matrices, for x and for y.
        b, c: The linear terms; zero by default.
        project_x, project_y: Functions that map a player's point to the nearest feasible one.
    """

    def __init__(
        self,
        A: Any,
        B: Any,
        C: Any,
        b: Any = None,
        c: Any = None,
        *,
        project_x: Projection | None = None,
        project_y: Projection | None = None,
    ) -> None:
        super().__init__(A, b, c, project_x, project_y)
        rows, columns = self.A.shape
        self._is_dense &= not (is_operator(B) or is_operator(C))
        # Beside a sparse matrix, a missing one is left out and not filled with zeros.
        self.B: Any
        self.C: Any
        self.B, self.C = (
            self._coefficient(name, value, (size, size))
            if self._is_dense or value is not None
            else None
            for name, value, size in (("B", B, rows), ("C", C, columns))
        )
        if self._is_dense:
            self._curvatures = {X: self.B + self.B.T, Y: self.C + self.C.T}
        else:
            self._own = {p: own for p, own in ((X, self.B), (Y, self.C)) if own is not None}

    def equilibrium(self) -> tuple[Tensor, Tensor]:
        """The stationary point nearest the origin. Raises ValueError if there is none."""
        self._require_unconstrained()
        oracle = _MatrixOracle(self, self.A)
        return oracle.split(_shortest_root(oracle.jacobian(), oracle.offsets[BOTH], "(b, c)"))


def _device_of(matrix: Any) -> torch.device:
    return matrix.device if isinstance(matrix, Tensor) else torch.device("cpu")


def _shortest_root(matrix: Tensor, offset: Tensor, name: str) -> Tensor:
    """The shortest v with matrix v + offset = 0."""
    root = torch.linalg.lstsq(matrix.cpu(), -offset.cpu()[:, None], driver="gelsd").solution
    root = root[:, 0].to(matrix.device)
    rounding = 100 * len(offset) ** 0.5 * epsilon(matrix) * matrix.norm().item() * norm(root)
    if norm(matrix @ root + offset) > rounding:
        raise ValueError(f"the game has no equilibrium: {name} is outside the matrix's range")
    return root


class _MatrixOracle(Oracle):
    _is_quadratic = True

    def __init__(self, game: _MatrixGame, like: Tensor) -> None:
        super().__init__(*game.A.shape)
        self._A = game._without_constant().to(like)
        self._couplings = {X: (self._A, 1), Y: (self._A.T, -1)}
        self._curvatures = {player: block.to(like) for player, block in game._curvatures.items()}
        b, c = game.b.to(like), game.c.to(like)
        self.offsets = {X: b, Y: -c, BOTH: torch.cat((b, -c))}
        small = self.size_x + self.size_y <= _WHOLE_JACOBIAN
        self._whole = self.jacobian() if small else None
        large = like.is_cpu and like.element_size() >= 4 and self._A.nbytes > _BEYOND_CACHE_BYTES
        self._in_one_pass = large and not self._curvatures and self._A.is_contiguous()

    def jacobian(self) -> Tensor:
        size = self.size_x
        matrix = self._A.new_zeros(size + self.size_y, size + self.size_y)
        matrix[:size, size:], matrix[size:, :size] = self._A, -self._A.T
        if self._curvatures:
            matrix[:size, :size], matrix[size:, size:] = self._curvatures[X], self._curvatures[Y]
        return matrix

    def _dense(self) -> DenseGame | None:
        return DenseGame(self._A, self.offsets[BOTH], self._curvatures)

    def _field(self, z: Tensor, player: Player) -> Tensor:
        return self._affine(self.offsets, z, player)

    def _affine(self, offsets: dict[Player, Tensor], z: Tensor, player: Player) -> Tensor:
        """The player's rows of `offset + jacobian z`."""
        if player is BOTH:
            if self._whole is not None:
                return torch.addmv(offsets[BOTH], self._whole, z)
            if self._in_one_pass:
                for_x, for_y = both_products(self._A, self.part(z, Y), self.part(z, X))
                return torch.cat((offsets[X] + for_x, offsets[Y] - for_y))
            return torch.cat((self._affine(offsets, z, X), self._affine(offsets, z, Y)))
        x, y = self.split(z)
        own, other = (x, y) if player is X else (y, x)
        coupling, sign = self._couplings[player]
        result = torch.addmv(offsets[player], coupling, other, alpha=sign)
        return result.addmv_(self._curvatures[player], own) if self._curvatures else result

    def _linearize(self, z: Tensor) -> Linearization:
        origin = torch.zeros_like(z)
        zeros = {player: self.part(origin, player) for player in Player}

        def product(loss: Player, rows: Player, columns: Player, vector: Tensor) -> Tensor:
            change = self._affine(zeros, self.replace(origin, columns, vector), rows)
            if rows is not X:  # the field holds -df/dy
                change[-self.size_y :].neg_()
            return change

        return Linearization(self, self._field(z, BOTH), product, zero_sum=True)
